package io.larder.csi;

import com.google.protobuf.BoolValue;
import io.grpc.stub.StreamObserver;
import io.larder.base.Version;
import io.larder.crds.Api;
import io.larder.csi.rpc.GrpcCalls;
import io.larder.csi.v1.GetPluginCapabilitiesRequest;
import io.larder.csi.v1.GetPluginCapabilitiesResponse;
import io.larder.csi.v1.GetPluginInfoRequest;
import io.larder.csi.v1.GetPluginInfoResponse;
import io.larder.csi.v1.IdentityGrpc;
import io.larder.csi.v1.PluginCapability;
import io.larder.csi.v1.ProbeRequest;
import io.larder.csi.v1.ProbeResponse;

/** The CSI identity service, which reports the driver's name, capabilities and readiness. */
final class IdentityService extends IdentityGrpc.IdentityImplBase {
  @Override
  public void getPluginInfo(
      GetPluginInfoRequest request, StreamObserver<GetPluginInfoResponse> observer) {
    GrpcCalls.respond(
        observer,
        GetPluginInfoResponse.newBuilder().setName(Api.DRIVER).setVendorVersion(Version.CURRENT)
            ::build);
  }

  @Override
  public void getPluginCapabilities(
      GetPluginCapabilitiesRequest request,
      StreamObserver<GetPluginCapabilitiesResponse> observer) {
    var response = GetPluginCapabilitiesResponse.newBuilder();
    response
        .addCapabilitiesBuilder()
        .getServiceBuilder()
        .setType(PluginCapability.Service.Type.CONTROLLER_SERVICE);
    response
        .addCapabilitiesBuilder()
        .getVolumeExpansionBuilder()
        .setType(PluginCapability.VolumeExpansion.Type.ONLINE);
    GrpcCalls.respond(observer, response::build);
  }

  /**
   * Always reports ready, as the liveness probe calls this and a restart would mend nothing. The
   * node plugin's readiness is at {@code /readyz}.
   */
  @Override
  public void probe(ProbeRequest request, StreamObserver<ProbeResponse> observer) {
    GrpcCalls.respond(observer, ProbeResponse.newBuilder().setReady(BoolValue.of(true))::build);
  }
}
