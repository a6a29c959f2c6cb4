package io.larder.testkit;

import static java.nio.charset.StandardCharsets.UTF_8;

import java.net.URLEncoder;
import java.nio.file.Path;
import java.util.ArrayList;
import java.util.List;
import java.util.regex.Pattern;

/** A real S3 server, SeaweedFS, with one pair of keys. */
public final class S3Server implements AutoCloseable {
  public static final String ACCESS_KEY = "larder";
  public static final String SECRET_KEY = "s3-MARKER/secret+key";

  private static final int PORTS = 9;
  private static final Pattern KEY = Pattern.compile("<Key>([^<]*)");
  private static final Pattern SIZE = Pattern.compile("<Size>(\\d+)");

  private final int port = Machine.freePorts(PORTS);
  private final Path directory = Machine.scratch("s3");
  private Daemon daemon;

  private static final class Shared {
    static final S3Server SERVER = new S3Server();
  }

  public S3Server() {
    Machine.program("seaweedfs");
    daemon = start(SECRET_KEY);
  }

  private Daemon start(String secretKey) {
    return Command.of(
            Machine.ROOT.resolve("hack/s3-server.sh"),
            directory,
            Machine.ADDRESS,
            port,
            ACCESS_KEY,
            secretKey)
        .start()
        .until(() -> Machine.isListening(port));
  }

  /**
   * Returns the server that tests share. A test that stops or reconfigures S3 must start its own.
   */
  public static S3Server shared() {
    return Shared.SERVER;
  }

  public String endpoint() {
    return "http://" + Machine.ADDRESS + ":" + port;
  }

  public String urlOf(String bucket) {
    return endpoint() + "/" + bucket;
  }

  /**
   * Returns how many bytes of this bucket's objects the server has sent, according to its own
   * metrics.
   */
  public long bytesServed(String bucket) {
    return curl("http://" + Machine.ADDRESS + ":" + (port + 1) + "/metrics")
        .lines()
        .filter(
            line ->
                line.startsWith(
                    "SeaweedFS_s3_bucket_traffic_sent_bytes_total{bucket=\"" + bucket + "\"}"))
        .mapToLong(line -> (long) Double.parseDouble(line.substring(line.lastIndexOf(' ') + 1)))
        .sum();
  }

  /** Returns the total size of the objects whose keys begin with the prefix. */
  public long bytesUnder(String bucket, String prefix) {
    return list(bucket, prefix, SIZE).stream().mapToLong(Long::parseLong).sum();
  }

  public List<String> keysUnder(String bucket, String prefix) {
    return list(bucket, prefix, KEY);
  }

  private List<String> list(String bucket, String prefix, Pattern field) {
    var values = new ArrayList<String>();
    String after = prefix;
    while (true) {
      // curl signs the query exactly as it is written, so it must already be in canonical form.
      String query =
          "?list-type=2&prefix="
              + URLEncoder.encode(prefix, UTF_8)
              + "&start-after="
              + URLEncoder.encode(after, UTF_8);
      String page =
          curl(
              "--aws-sigv4",
              "aws:amz:us-east-1:s3",
              "--user",
              ACCESS_KEY + ":" + SECRET_KEY,
              urlOf(bucket) + query);
      field.matcher(page).results().forEach(value -> values.add(value.group(1)));
      if (!page.contains("<IsTruncated>true")) {
        return values;
      }
      after = KEY.matcher(page).results().toList().getLast().group(1);
    }
  }

  /**
   * Runs the action while the server is stopped by SIGSTOP. Connections succeed meanwhile, but get
   * no response.
   */
  public void whileFrozen(Runnable action) {
    daemon.signal("STOP");
    try {
      action.run();
    } finally {
      daemon.signal("CONT");
    }
  }

  /**
   * Restarts the server with another secret key. After that, this class's own signed requests fail
   * too.
   */
  public void replaceSecretKey(String secretKey) {
    daemon.kill();
    daemon = start(secretKey);
  }

  private static String curl(String... arguments) {
    return Command.of("curl", "-fsS", "--noproxy", "*", arguments).output();
  }

  @Override
  public void close() {
    daemon.kill();
  }
}
