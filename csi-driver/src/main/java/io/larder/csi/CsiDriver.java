package io.larder.csi;

import io.grpc.BindableService;
import io.grpc.Server;
import io.grpc.ServerBuilder;
import io.grpc.netty.shaded.io.grpc.netty.NettyServerBuilder;
import io.grpc.netty.shaded.io.netty.channel.ChannelOption;
import io.grpc.netty.shaded.io.netty.channel.MultiThreadIoEventLoopGroup;
import io.grpc.netty.shaded.io.netty.channel.epoll.EpollIoHandler;
import io.grpc.netty.shaded.io.netty.channel.epoll.EpollServerDomainSocketChannel;
import io.grpc.netty.shaded.io.netty.channel.unix.DomainSocketAddress;
import io.larder.base.LarderException;
import io.larder.base.Version;
import io.larder.base.concurrent.Environment;
import io.larder.base.metrics.HttpEndpoint;
import io.larder.base.metrics.Metrics;
import io.larder.crds.ApiClient;
import io.larder.crds.Installation;
import io.larder.csi.cgroup.CpuWeighting;
import io.larder.csi.cgroup.LocalMembers;
import io.larder.csi.cgroup.PodCgroups;
import io.larder.csi.cgroup.WeightAccounting;
import io.larder.csi.controller.ControllerService;
import io.larder.csi.credentials.CredentialClient;
import io.larder.csi.credentials.CredentialServer;
import io.larder.csi.credentials.DirectLookups;
import io.larder.csi.credentials.NodeLookups;
import io.larder.csi.mountpod.PodSlots;
import io.larder.csi.node.KernelMounter;
import io.larder.csi.node.NodeService;
import io.larder.csi.node.NodeSettings;
import io.larder.csi.volume.ResourceLookup;
import java.io.IOException;
import java.net.InetSocketAddress;
import java.net.UnixDomainSocketAddress;
import java.nio.ByteBuffer;
import java.nio.channels.SocketChannel;
import java.nio.file.Files;
import java.nio.file.Path;
import java.nio.file.StandardCopyOption;
import java.util.List;
import java.util.Optional;
import org.slf4j.Logger;
import org.slf4j.LoggerFactory;

/** The driver's entry point: {@code larder-csi controller|node SOCKET}. */
public final class CsiDriver {
  private static final Logger LOG = LoggerFactory.getLogger(CsiDriver.class);

  /** A publish waits for its mount pod, so a node that starts many pods needs many threads. */
  private static final int CALL_THREADS = 128;

  private static final int CREDENTIALS_PORT = 9568;

  /** Where the chart mounts the plugin's token for the credential service. */
  private static final Path CREDENTIALS_TOKEN = Path.of("/var/run/larder/credentials/token");

  private static final Metrics METRICS = new Metrics();
  private static final AccountStatus ACCOUNT = new AccountStatus();

  private CsiDriver() {}

  public static void main(String[] arguments) throws IOException, InterruptedException {
    if (arguments.length != 2 || !List.of("controller", "node").contains(arguments[0])) {
      System.err.println("usage: larder-csi controller|node SOCKET");
      System.exit(2);
    }
    Environment env = Environment.SYSTEM;
    BindableService role;
    try {
      role = arguments[0].equals("node") ? nodeService(env) : controllerService(env);
    } catch (LarderException e) {
      System.err.println("larder: " + e.getMessage());
      System.exit(1);
      return;
    }
    Server server = serve(env, Path.of(arguments[1]), role);
    LOG.info("Larder {} is serving CSI as the {}", Version.CURRENT, arguments[0]);
    var _ =
        new HttpEndpoint(
            new InetSocketAddress(Installation.HTTP_PORT),
            METRICS,
            () ->
                role instanceof NodeService node
                    ? ACCOUNT.whyNotReady().or(node::whyNotReady)
                    : Optional.empty());
    server.awaitTermination();
  }

  private static ResourceLookup connect() {
    return new ResourceLookup(ApiClient.connect(ACCOUNT::observe), Installation.fromEnvironment());
  }

  private static ControllerService controllerService(Environment env) {
    ResourceLookup resources = connect();
    // The chart of an earlier release has no credential service.
    String address = System.getenv("LARDER_POD_IP");
    if (address != null) {
      var pod =
          new CredentialServer.OwnPod(
              Installation.setting("LARDER_POD_NAME"),
              Installation.setting("LARDER_POD_UID"),
              new InetSocketAddress(address, CREDENTIALS_PORT));
      var _ = new CredentialServer(env, resources, pod);
    }
    return new ControllerService(env, resources);
  }

  private static NodeService nodeService(Environment env) {
    // The weight comes first, because the rest would take minutes on a busy node without it.
    PluginPod pod = PluginPod.fromEnvironment();
    Optional<PodCgroups> cgroups = pod.findCgroups();
    Optional<CpuWeighting> weighting =
        cgroups.map(found -> CpuWeighting.start(env, found, pod.uid(), pod.raisesCpuWeights()));
    ResourceLookup resources = connect();
    Installation chart = resources.installation();
    NodeSettings node = NodeSettings.fromEnvironment(chart);
    var slots =
        new PodSlots(
            env, resources.client(), node.nodeName(), chart, pod.nonPreemptingClass(), cgroups);
    NodeLookups lookups =
        Files.exists(CREDENTIALS_TOKEN)
            ? new CredentialClient(env, resources, CREDENTIALS_TOKEN)
            : new DirectLookups(resources, node.nodeName());
    var service = new NodeService(env, new KernelMounter(env), node, resources, lookups, slots);
    service.registerMetrics(METRICS);
    var accounting = new WeightAccounting(resources.client(), chart.namespace(), pod.name());
    var members = new LocalMembers(env, lookups::members);
    weighting.ifPresent(started -> started.follow(service::work, members, accounting::obstacle));
    return service;
  }

  /**
   * Starts the gRPC server. The first connection loads much of Netty, which on a busy node takes
   * longer than a sidecar's timeout, and the sidecar then exits. So the server listens under a
   * temporary name, connects to itself once, and only then renames the socket.
   */
  private static Server serve(Environment env, Path socket, BindableService role)
      throws IOException {
    Path temporary = socket.resolveSibling(socket.getFileName() + ".new");
    Files.deleteIfExists(temporary);
    Server server = listen(env, temporary, role);
    try (var first = SocketChannel.open(UnixDomainSocketAddress.of(temporary))) {
      first.read(ByteBuffer.allocate(1)); // An HTTP/2 server speaks first.
    }
    Files.move(temporary, socket, StandardCopyOption.ATOMIC_MOVE);
    return server;
  }

  private static Server listen(Environment env, Path socket, BindableService role)
      throws IOException {
    var events = new MultiThreadIoEventLoopGroup(1, EpollIoHandler.newFactory());
    var transport =
        NettyServerBuilder.forAddress(new DomainSocketAddress(socket.toString()))
            .channelType(EpollServerDomainSocketChannel.class)
            .withChildOption(ChannelOption.SO_KEEPALIVE, null) // A Unix socket has no such option.
            .bossEventLoopGroup(events)
            .workerEventLoopGroup(events);
    return withServices(env, transport, role, METRICS).build().start();
  }

  static ServerBuilder<?> withServices(
      Environment env, ServerBuilder<?> transport, BindableService role, Metrics metrics) {
    return transport
        .executor(env.pool("csi", CALL_THREADS))
        .addService(new IdentityService())
        .addService(role)
        .intercept(new CallMetrics(env, metrics));
  }
}
