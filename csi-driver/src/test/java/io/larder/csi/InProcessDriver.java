package io.larder.csi;

import io.grpc.BindableService;
import io.grpc.ManagedChannel;
import io.grpc.Server;
import io.grpc.Status;
import io.grpc.inprocess.InProcessChannelBuilder;
import io.grpc.inprocess.InProcessServerBuilder;
import io.larder.base.concurrent.Environment;
import io.larder.base.metrics.Metrics;
import io.larder.csi.v1.VolumeCapability;
import java.io.IOException;
import java.io.UncheckedIOException;
import java.util.List;
import java.util.concurrent.Callable;

/**
 * Runs the controller or the node service, with the identity service, over gRPC's in-process
 * transport.
 */
public final class InProcessDriver implements AutoCloseable {
  public final Metrics metrics = new Metrics();
  public final ManagedChannel channel;
  private final Server server;

  public InProcessDriver(Environment env, BindableService role) {
    String name = InProcessServerBuilder.generateName();
    try {
      server =
          CsiDriver.withServices(env, InProcessServerBuilder.forName(name), role, metrics)
              .build()
              .start();
    } catch (IOException e) {
      throw new UncheckedIOException(e);
    }
    channel = InProcessChannelBuilder.forName(name).directExecutor().build();
  }

  static VolumeCapability.Builder capability(
      VolumeCapability.AccessMode.Mode mode, String... mountOptions) {
    var capability = VolumeCapability.newBuilder();
    capability.getAccessModeBuilder().setMode(mode);
    capability.getMountBuilder().addAllMountFlags(List.of(mountOptions));
    return capability;
  }

  public static VolumeCapability.Builder writable(String... mountOptions) {
    return capability(VolumeCapability.AccessMode.Mode.MULTI_NODE_MULTI_WRITER, mountOptions);
  }

  /**
   * Makes the call, and returns "OK" or the status code and message that the user would see in an
   * event.
   */
  public static String outcome(Callable<?> call) {
    try {
      call.call();
      return "OK";
    } catch (Exception e) {
      Status status = Status.fromThrowable(e);
      return status.getCode() + ": " + status.getDescription();
    }
  }

  @Override
  public void close() {
    channel.shutdownNow();
    server.shutdownNow();
  }
}
