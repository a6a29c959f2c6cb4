package io.larder.bench;

import io.larder.e2e.support.Larder;
import io.larder.testkit.Command;
import io.larder.testkit.Machine;
import io.larder.testkit.Mount;
import io.larder.testkit.S3Server;
import io.larder.testkit.TestBucket;
import java.nio.file.Path;

/** Mounts one bucket with Larder, rclone and s3fs. All of them cache names for an hour. */
record BucketMounts(TestBucket bucket) {
  Mount larder(Object... flags) {
    return Larder.mount(bucket, "", "--list-cache=1h", flags);
  }

  /** Mounts the bucket for reading, with a disk cache. */
  Mount rclone() {
    return rcloneWith("--read-only", "--vfs-cache-mode=full");
  }

  /**
   * Without {@code --use-server-modtime}, rclone would send a request for each object that it
   * lists.
   */
  Mount rcloneWith(Object... flags) {
    Path root = Machine.scratch("rclone");
    return start(
        root,
        bucket.rclone(
            "mount",
            flags,
            "--dir-cache-time=1h",
            "--use-server-modtime",
            "--cache-dir",
            Machine.scratch("cache"),
            bucket.remote(""),
            root));
  }

  /** The access is {@code ro} or {@code rw}. */
  Mount s3fs(String access) {
    Path root = Machine.scratch("s3fs");
    return start(
        root,
        Command.of(
                "s3fs",
                bucket.name(),
                root,
                "-f",
                "-o",
                access
                    + ",use_path_request_style,stat_cache_expire=3600,url="
                    + bucket.endpoint()
                    + ",use_cache="
                    + Machine.scratch("cache"))
            .withEnv("no_proxy", "*")
            .withEnv("AWSACCESSKEYID", S3Server.ACCESS_KEY)
            .withEnv("AWSSECRETACCESSKEY", S3Server.SECRET_KEY));
  }

  private static Mount start(Path root, Command command) {
    return new Mount(root, command.start().until(() -> Machine.isMountPoint(root)));
  }
}
