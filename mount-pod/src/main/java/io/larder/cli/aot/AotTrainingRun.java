package io.larder.cli.aot;

import static java.nio.charset.StandardCharsets.UTF_8;

import io.larder.base.LarderException;
import io.larder.base.concurrent.Environment;
import io.larder.cli.flags.SecretArguments;
import io.larder.cli.serve.MountCommand;
import io.larder.cli.serve.PlainMountLine;
import io.larder.config.Access;
import io.larder.config.Options;
import io.larder.config.Settings;
import io.larder.fuse.stub.StubKernel;
import io.larder.handover.FdStore;
import io.larder.handover.MountAssignment;
import io.larder.handover.MountDescriptors;
import io.larder.handover.MountStatus;
import io.larder.supervisor.EarlyServer;
import io.larder.supervisor.Launcher;
import java.io.IOException;
import java.io.PrintWriter;
import java.nio.file.Files;
import java.nio.file.Path;
import java.time.Duration;
import java.util.List;
import java.util.Map;
import org.slf4j.Logger;
import org.slf4j.LoggerFactory;

/**
 * The training run for the JDK's AOT caches. Real servers, in the child process {@link
 * ServerTrainingRun}, serve a {@link TrainingWorkload} on several kinds of mount. This process
 * plays their supervisor, and with stubs also the kernel, Redis and S3. So the run needs no
 * privileges, and no network but loopback.
 *
 * <p>Each of the two JVMs records a cache. The stubs are kept out of the servers' JVM, because its
 * record should show only what a real server runs.
 */
public final class AotTrainingRun {
  /** The build looks for this word in the log. */
  private static final String INCOMPLETE = "incomplete";

  private static final Logger LOG = LoggerFactory.getLogger(AotTrainingRun.class);
  private static final Environment ENV = Environment.SYSTEM;
  private static final Duration TIMEOUT = Duration.ofMinutes(2);
  private static final Duration POLL = Duration.ofMillis(10);
  private static final String COMMON_OPTIONS = "free-space-ratio=0,outage-timeout=5s,metrics=off";

  /** The run cannot mount, so it does not use all that a supervisor and a notifier need. */
  private static final String SUPERVISOR_CLASSES =
      "io.larder.(supervisor|os|handover|config|base.concurrent|fuse.invalidation)\\.\\w+(\\$.*)?";

  private final Path cacheDirectory;
  private final Path socketDirectory;
  private final String metaUrl;
  private final String bucketAddress;
  private final Process servers;
  private final PrintWriter socketsToServe;
  private int mounts;

  private AotTrainingRun(
      Path cacheDirectory, Path socketDirectory, String redisAddress, String bucketAddress) {
    this.cacheDirectory = cacheDirectory;
    this.socketDirectory = socketDirectory;
    this.metaUrl = "redis://" + redisAddress;
    this.bucketAddress = bucketAddress;
    this.servers =
        Launcher.start(
            Launcher.command("rehearse-server")
                .redirectOutput(ProcessBuilder.Redirect.INHERIT)
                .redirectError(ProcessBuilder.Redirect.INHERIT));
    this.socketsToServe = new PrintWriter(servers.outputWriter(UTF_8), true);
  }

  /** Runs the training, with the mounts' caches in {@code directory}. Returns the exit code. */
  public static int run(Path directory) {
    var objects = new StubBucket();
    try (var bucket = new LoopbackServer(objects);
        var redis = new LoopbackServer(new StubRedis(newVolume(objects, bucket.address())))) {
      // The sockets go in a temporary directory, because the build directory's path may be too
      // long for them.
      Path sockets = Files.createTempDirectory("larder-");
      var run =
          new AotTrainingRun(
              directory.toAbsolutePath(), sockets, redis.address(), bucket.address());
      run.rehearseCommandLine();
      run.serveWorkloadsOrWarn();
      run.socketsToServe.close();
      int exitCode = run.servers.onExit().join().exitValue();
      for (int mount = 1; mount <= run.mounts; mount++) {
        Files.deleteIfExists(run.socketOf(mount));
      }
      Files.delete(sockets);
      new OwnClasses().include(name -> name.matches(SUPERVISOR_CLASSES));
      return exitCode;
    } catch (IOException e) {
      throw LarderException.system("make the AOT training run", e);
    }
  }

  private static StubVolume newVolume(StubBucket bucket, String bucketAddress) {
    var volume = new StubVolume(bucketAddress);
    bucket.format(volume.settings());
    return volume;
  }

  /** The command fails at its last step before mounting, as it cannot create this mount point. */
  private void rehearseCommandLine() {
    var words =
        List.of("--cache-dir=" + cacheDirectory, "-o", "ro", metaUrl + "/1", "/dev/null/mount");
    EarlyServer.start(ENV);
    SecretArguments.hide(words);
    try {
      PlainMountLine.parse(words).ifPresent(MountCommand::run);
    } catch (LarderException e) {
      LOG.info("as expected: {}", e.getMessage());
    } finally {
      EarlyServer.discard();
    }
  }

  /** A cache from a part of the workload is still valid, so a failure does not fail the build. */
  private void serveWorkloadsOrWarn() {
    try {
      if (ENV.within(TIMEOUT, this::serveWorkloads).isEmpty()) {
        LOG.warn("the training is {}, as it took too long", INCOMPLETE);
      }
    } catch (RuntimeException e) {
      LOG.warn("the training is {}", INCOMPLETE, e);
    }
  }

  private boolean serveWorkloads() {
    Access volume = Access.of(Map.of("metaurl", metaUrl), false);
    TrainingWorkload writer = mount(volume, "");
    writer.writeDataSet();
    writer.changeNames();
    writer.readDataSet();
    mount(volume, "ro,profile=training,cache-group=training,cache-size=1G").readDataSet();
    mount(volume, "ro").openResidentFile();
    // This cache is too small for the data, so that most reads go to the member above.
    mount(volume, "cache-group=training,no-sharing,cache-dir=memory,cache-size=5M").readDataSet();
    Map<String, String> bucket =
        Map.of(
            "source",
            "s3://bucket",
            "endpoint",
            "http://" + bucketAddress,
            "access-key",
            StubBucket.KEY,
            "secret-key",
            StubBucket.KEY);
    TrainingWorkload ofBucket = mount(Access.of(bucket, false), "writable");
    ofBucket.listRoot();
    ofBucket.writeLargeFile();
    return true;
  }

  private Path socketOf(int mount) {
    return socketDirectory.resolve(Integer.toString(mount));
  }

  /** Starts a server, which stays until its process ends. */
  private TrainingWorkload mount(Access access, String mountOptions) {
    mounts++;
    Options options =
        Options.NONE
            .with(Settings.CACHE_DIR, cacheDirectory.resolve(Integer.toString(mounts)).toString())
            .overriddenBy(
                Options.parseMountOptions(Settings.MOUNT, List.of(COMMON_OPTIONS, mountOptions)));

    var assignment = MountAssignment.decode(new MountAssignment(access, options, "/").encode());
    var kernel = new StubKernel(ENV);
    var fdStore =
        new FdStore(
            ENV,
            socketOf(mounts),
            MountDescriptors.ofNew(kernel.device()),
            options,
            () -> assignment,
            () -> {});
    socketsToServe.println(socketOf(mounts));
    for (MountStatus status = fdStore.status();
        status.serving().isEmpty();
        status = fdStore.status()) {
      if (status.failure().isPresent() || !servers.isAlive()) {
        throw new IllegalStateException(status.failure().orElse("the servers have ended"));
      }
      ENV.sleep(POLL);
    }
    LOG.info("mount {} is ready", mounts);
    kernel.init();
    return new TrainingWorkload(ENV, kernel);
  }
}
