package io.larder.e2e.bucket;

import static io.larder.e2e.bucket.BucketMounts.run;
import static org.assertj.core.api.Assertions.assertThat;

import io.larder.e2e.support.Larder;
import io.larder.testkit.Machine;
import io.larder.testkit.Mount;
import io.larder.testkit.TestBucket;
import io.larder.testkit.TestBucket.Server;
import java.util.List;
import org.junit.jupiter.api.Tag;
import org.junit.jupiter.params.ParameterizedTest;
import org.junit.jupiter.params.provider.EnumSource;

/** Tests mounts that keep links, modes, owners and times in their objects' metadata. */
@Tag("long")
class PosixMetadataMountTest {
  private static final String STAT = "stat -c '%N %a %u:%g %.9Y' moved/{large,link,small}";

  @ParameterizedTest
  @EnumSource
  void anotherMountSeesWhatWasSet(Server server) {
    TestBucket bucket = TestBucket.on(server);
    List<String> expected =
        List.of(
            "'moved/large' 600 0:0 1500000000.250000000",
            "'moved/link' -> 'small' 777 0:0 1400000000.000000000",
            "'moved/small' 755 12:34 1600000000.123456789");
    try (Mount mount = Larder.mount(bucket, "", "--writable", "--posix-metadata")) {
      run(
          mount,
          """
          head -c 9M /dev/urandom >"$1/large"; chmod 600 "$1/large"; touch -d @1500000000.25 "$1/large"
          mkdir -m 750 made; cp -a "$1/large" made; cd made
          echo 'echo runs' >small; chown 12:34 small; chmod 755 small; echo >>small
          touch -d @1600000000.123456789 small
          ln -s small link; touch -h -d @1400000000 link
          cd ..; mv made moved
          """,
          Machine.scratch("local"));
      assertThat(run(mount, STAT).lines()).isEqualTo(expected);
      assertThat(run(mount, "stat -c %a moved")).isEqualTo("750");
    }
    assertThat(bucket.text("moved/link")).contains("small");
    try (Mount mount = Larder.mount(bucket, "", "--posix-metadata")) {
      assertThat(run(mount, STAT).lines()).isEqualTo(expected);
      assertThat(run(mount, "moved/link")).isEqualTo("runs");
      assertThat(run(mount, "stat -c %a moved"))
          .as("SeaweedFS keeps no metadata on a marker")
          .isEqualTo(server == Server.SEAWEEDFS ? "755" : "750");
    }
    try (Mount mount = Larder.mount(bucket, "")) {
      assertThat(run(mount, "stat -c '%F %a' moved/link")).isEqualTo("regular file 644");
    }
  }
}
