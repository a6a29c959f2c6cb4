package io.larder.testkit;

import static java.nio.charset.StandardCharsets.UTF_8;

import java.io.IOException;
import java.io.UncheckedIOException;
import java.net.URLEncoder;
import java.nio.file.Files;
import java.nio.file.Path;
import java.time.Duration;
import java.util.Arrays;
import java.util.List;
import java.util.Optional;
import java.util.Random;
import java.util.regex.Pattern;

/**
 * A bucket of ordinary objects, which tests read and change with rclone and curl as independent
 * clients.
 */
public record TestBucket(String endpoint, String name) {
  /** A new SeaweedFS accepts connections before it can store data. */
  private static final List<String> AWAIT_STORAGE = List.of("--retry", "3");

  /** The S3 servers that a bucket can be on. */
  public enum Server {
    SEAWEEDFS,
    MOTO
  }

  public static TestBucket on(Server server) {
    return at(server == Server.MOTO ? Moto.endpoint() : S3Server.shared().endpoint());
  }

  public static TestBucket at(String endpoint) {
    var bucket = new TestBucket(endpoint, "bucket-" + Long.toHexString(new Random().nextLong()));
    bucket.curl("", "-X", "PUT").output();
    return bucket;
  }

  public String url(String prefix) {
    return "s3://" + name + "/" + prefix;
  }

  public FaultProxy proxy() {
    return new FaultProxy(endpoint + "/");
  }

  /** Returns rclone's name for a path in this bucket. */
  public String remote(String path) {
    return "s3:" + name + "/" + path;
  }

  public Command rclone(Object... arguments) {
    // This version of rclone fails to start if AWS_CA_BUNDLE is set.
    return Command.of(
            "env",
            "-u",
            "AWS_CA_BUNDLE",
            "rclone",
            "--config=/dev/null",
            "--s3-no-check-bucket",
            arguments)
        .withEnv("NO_PROXY", "*")
        .withEnv("RCLONE_CONFIG_S3_TYPE", "s3")
        .withEnv("RCLONE_CONFIG_S3_PROVIDER", "Other")
        .withEnv("RCLONE_CONFIG_S3_ENDPOINT", endpoint)
        .withEnv("RCLONE_CONFIG_S3_ACCESS_KEY_ID", S3Server.ACCESS_KEY)
        .withEnv("RCLONE_CONFIG_S3_SECRET_ACCESS_KEY", S3Server.SECRET_KEY);
  }

  public void put(String key, byte[] bytes, String... headers) {
    try {
      Path file = Files.write(Files.createTempFile("larder-", ".object"), bytes);
      try {
        curl(
                encoded(key),
                "-X",
                "PUT",
                "-H",
                "Content-Type: application/octet-stream",
                AWAIT_STORAGE,
                "--data-binary",
                "@" + file,
                Arrays.stream(headers).map(header -> List.of("-H", header)).toList())
            .output();
      } finally {
        Files.delete(file);
      }
    } catch (IOException e) {
      throw new UncheckedIOException(e);
    }
  }

  public void put(String key, String text) {
    put(key, text.getBytes(UTF_8));
  }

  /** Puts the same text under each key that a curl glob matches, such as {@code file-[001-500]}. */
  public void putAll(String pattern, String text) {
    curl(
            "/" + pattern,
            "-X",
            "PUT",
            "-H",
            "Content-Type: application/octet-stream",
            "--data-binary",
            text,
            AWAIT_STORAGE,
            "--parallel",
            "--parallel-max",
            8,
            "--fail-early")
        .withTimeout(Duration.ofHours(1))
        .output();
  }

  /** Returns an object's content, or empty if there is no such object. */
  public Optional<String> text(String key) {
    Command.Result result = curl(encoded(key)).run();
    if (result.exitCode() != 0 && !result.err().contains("error: 404")) {
      throw new IllegalStateException(result.err());
    }
    return result.exitCode() == 0 ? Optional.of(result.out()) : Optional.empty();
  }

  public void delete(String key) {
    curl(encoded(key), "-X", "DELETE").output();
  }

  /** Returns the number of multipart uploads that were neither completed nor aborted. */
  public long unfinishedUploads() {
    return Pattern.compile("<Upload>").matcher(curl("?uploads=").output()).results().count();
  }

  /** Returns how many parts the unfinished uploads of this key have. */
  public long uploadedParts(String key) {
    return Pattern.compile("<UploadId>([^<]+)<")
        .matcher(curl("?uploads=").output())
        .results()
        .map(id -> curl(encoded(key) + "?uploadId=" + id.group(1)).run().out())
        .mapToLong(parts -> Pattern.compile("<Part>").matcher(parts).results().count())
        .sum();
  }

  private static String encoded(String key) {
    return "/" + URLEncoder.encode(key, UTF_8).replace("+", "%20").replace("%2F", "/");
  }

  private Command curl(String rest, Object... arguments) {
    return Command.of(
        "curl",
        "-fsS",
        "--noproxy",
        "*",
        "--path-as-is",
        "--aws-sigv4",
        "aws:amz:us-east-1:s3",
        "-H",
        "x-amz-content-sha256: UNSIGNED-PAYLOAD",
        "--user",
        S3Server.ACCESS_KEY + ":" + S3Server.SECRET_KEY,
        arguments,
        endpoint + "/" + name + rest);
  }
}
