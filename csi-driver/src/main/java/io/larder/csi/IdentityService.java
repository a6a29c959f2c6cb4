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

/** Says which driver this is. */
final class IdentityService extends IdentityGrpc.IdentityImplBase {
  @Override
  public void getPluginInfo(
      GetPluginInfoRequest request, StreamObserver<GetPluginInfoResponse> caller) {
    GrpcCalls.answer(
        caller,
        GetPluginInfoResponse.newBuilder().setName(Api.DRIVER).setVendorVersion(Version.CURRENT)
            ::build);
  }

  @Override
  public void getPluginCapabilities(
      GetPluginCapabilitiesRequest request, StreamObserver<GetPluginCapabilitiesResponse> caller) {
    var response = GetPluginCapabilitiesResponse.newBuilder();
    response
        .addCapabilitiesBuilder()
        .getServiceBuilder()
        .setType(PluginCapability.Service.Type.CONTROLLER_SERVICE);
    response
        .addCapabilitiesBuilder()
        .getVolumeExpansionBuilder()
        .setType(PluginCapability.VolumeExpansion.Type.ONLINE);
    GrpcCalls.answer(caller, response::build);
  }

  /** Depends on no back end, so that an outage of one never restarts the driver. */
  @Override
  public void probe(ProbeRequest request, StreamObserver<ProbeResponse> caller) {
    GrpcCalls.answer(caller, ProbeResponse.newBuilder().setReady(BoolValue.of(true))::build);
  }
}
