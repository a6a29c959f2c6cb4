package io.larder.testkit;

import java.nio.file.Files;
import java.nio.file.Path;
import java.util.List;
import java.util.Map;
import java.util.Random;

/**
 * A volume with its own Redis database and bucket, and methods to run the real JuiceFS client on
 * it.
 */
public record TestVolume(
    String metaUrl, S3Server s3, String bucket, Map<String, String> variables) {
  public static final String NAME = "data";

  /** Returns a new database and bucket name, where no volume has been formatted yet. */
  public static TestVolume unformatted(RedisServer redis, S3Server s3) {
    return new TestVolume(
        redis.newDatabase(), s3, "bucket-" + Long.toHexString(new Random().nextLong()), Map.of());
  }

  public static TestVolume unformatted() {
    return unformatted(RedisServer.shared(), S3Server.shared());
  }

  /** Returns a volume with the same bucket, whose metadata is at another URL. */
  public TestVolume withMetaUrl(String url) {
    return new TestVolume(url, s3, bucket, variables);
  }

  /**
   * Returns the same volume, whose mounts get this variable as their only extra environment
   * variable.
   */
  public TestVolume withVariable(String name, String value) {
    return new TestVolume(metaUrl, s3, bucket, Map.of(name, value));
  }

  /** Adds the volume's environment variables to the command. */
  public Command addVariablesTo(Command command) {
    variables.forEach(command::withEnv);
    return command;
  }

  public FaultProxy s3Proxy() {
    return new FaultProxy(s3.urlOf(bucket));
  }

  /** Formats the volume with JuiceFS, with these extra flags. */
  public TestVolume format(String... flags) {
    juicefs("format", storeFlags(), flags, metaUrl, NAME).output();
    return this;
  }

  /** Returns the object store flags for {@code format}, which Larder and JuiceFS both accept. */
  public List<String> storeFlags() {
    return List.of(
        "--storage",
        "s3",
        "--bucket",
        s3.urlOf(bucket),
        "--access-key",
        S3Server.ACCESS_KEY,
        "--secret-key",
        S3Server.SECRET_KEY);
  }

  public static Command juicefs(Object... arguments) {
    return Command.of(Machine.program("juicefs"), "--no-agent", arguments);
  }

  /** Mounts the volume with JuiceFS, with no cache and no background jobs. */
  public Mount juiceFsWriter() {
    return mountJuiceFs("--enable-xattr", "--cache-size", "0", "--no-bgjob", "--backup-meta", "0");
  }

  public Mount mountJuiceFs(Object... flags) {
    Path root = Machine.scratch("juicefs");
    Daemon daemon =
        addVariablesTo(
                juicefs(
                    "mount",
                    "--no-usage-report",
                    "--no-syslog",
                    "--metrics",
                    "127.0.0.1:0",
                    flags,
                    metaUrl,
                    root))
            .start();
    return new Mount(
        root,
        daemon.until(() -> Machine.isMountPoint(root) && Files.exists(root.resolve(".stats"))));
  }

  public long bytesServed() {
    return s3.bytesServed(bucket);
  }
}
