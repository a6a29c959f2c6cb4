package io.larder.e2e.bucket;

import static io.larder.e2e.bucket.BucketMounts.run;
import static org.assertj.core.api.Assertions.assertThat;

import io.larder.e2e.support.Larder;
import io.larder.testkit.Command;
import io.larder.testkit.Machine;
import io.larder.testkit.Mount;
import io.larder.testkit.TestBucket;
import io.larder.testkit.TestBucket.Server;
import java.nio.file.Path;
import java.util.List;
import org.junit.jupiter.api.Tag;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.params.ParameterizedTest;
import org.junit.jupiter.params.provider.CsvSource;
import org.junit.jupiter.params.provider.ValueSource;

/**
 * Copies trees to a bucket with the usual tools, and reads them with a second mount and with
 * rclone. With {@code posix-metadata} the trees have symbolic links, modes, owners and times.
 */
@Tag("slow")
class FileToolsTest {
  private static final String TREE =
      """
      mkdir -p 'src/a b/ü+%' void
      for i in 1 2 3; do seq $((i * 1000)) >src/$i.txt; done
      echo odd >'src/a b/ü+%/name'
      touch src/empty
      echo 'echo ran' >run.sh
      head -c 9000000 /dev/urandom >weights
      truncate -s 1M sparse; echo middle >>sparse; truncate -s 2M sparse
      """;
  private static final String LINKS_AND_MODES =
      """
      ln -s src/1.txt link; ln -s ../void src/directory; ln -s /no/such/file dangling
      chmod 755 run.sh; chmod 400 src/2.txt
      chown -h 12:34 src/3.txt link
      find . -exec touch -h -d @1500000000 {} +
      """;

  /** Leaves out the times of directories, which follow their names and are not stored. */
  private static final String ATTRIBUTES =
      "find . -printf '%p %y %m %U:%G %l ' -type d -printf '\\n' -o -printf '%Ts\\n' | sort";

  private static final String GIT =
      """
      export GIT_CONFIG_GLOBAL=/dev/null GIT_CONFIG_NOSYSTEM=1
      git() { command git -c user.name=test -c user.email=test@invalid "$@"; }
      """;

  @Test
  void cpRsyncAndTarKeepLinksModesOwnersAndTimes() {
    copyAndCompare(Server.SEAWEEDFS, true);
  }

  @Tag("long")
  @ParameterizedTest
  @CsvSource({"SEAWEEDFS, false", "MOTO, false", "MOTO, true"})
  void copyAndCompare(Server server, boolean hasMetadata) {
    Path tree = tree(hasMetadata);
    // SeaweedFS keeps no metadata on a directory's marker.
    if (hasMetadata && server == Server.MOTO) {
      Command.script("chmod 2750 'src/a b'; chown 12:34 void").in(tree).output();
    }
    TestBucket bucket = TestBucket.on(server);
    String flag = "--posix-metadata=" + hasMetadata;
    try (Mount first = Larder.mount(bucket, "", "--writable", flag)) {
      run(
          first,
          """
          cp -a "$1" cp
          rsync -a "$1/" rsync
          mkdir tar; tar -C "$1" -cS . | tar -C tar -x
          """,
          tree);
      try (Mount second = Larder.mount(bucket, "", "--writable", flag)) {
        for (Mount mount : List.of(first, second)) {
          for (String tool : List.of("cp", "rsync", "tar")) {
            run(mount, "diff -r --no-dereference \"$1\" \"$2\"", tree, tool);
            if (hasMetadata) {
              assertThat(attributesOf(mount.resolve(tool))).as(tool).isEqualTo(attributesOf(tree));
            }
          }
          // Where times are not kept, only checksums tell rsync that a file is unchanged.
          assertThat(run(mount, "rsync -i \"$2\" \"$1/\" rsync", tree, hasMetadata ? "-aO" : "-rc"))
              .isEmpty();
        }
      }
      for (String tool : List.of("cp", "rsync", "tar")) {
        assertObjectsMatch(tree, bucket, tool);
      }
    }
  }

  @Tag("long")
  @ParameterizedTest
  @ValueSource(booleans = {false, true})
  void gitClonesCommitsAndCollectsGarbage(boolean hasMetadata) {
    Path origin = tree(hasMetadata);
    Command.script(GIT + "rmdir void; git init -q; git add .; git commit -qm first")
        .in(origin)
        .output();
    TestBucket bucket = TestBucket.on(Server.SEAWEEDFS);
    String flag = "--posix-metadata=" + hasMetadata;
    String check =
        GIT + "cd \"$1\"; git fsck --full --strict; git status --porcelain; git log --format=%s";
    try (Mount first = Larder.mount(bucket, "", "--writable", flag)) {
      // A clone of a path tries hard links and then copies. A clone of a URL receives a pack.
      run(first, GIT + "git clone -q \"$1\" copied; git clone -q \"file://$1\" fetched", origin);
      for (String clone : List.of("copied", "fetched")) {
        assertThat(run(first, check, clone)).isEqualTo("first");
        run(first, "diff -r --no-dereference --exclude=.git \"$1\" \"$2\"", origin, clone);
        run(
            first,
            GIT
                + "cd \"$1\"; echo more >>src/1.txt; git mv src lib; git commit -qam second; git gc"
                + " -q",
            clone);
      }
      try (Mount second = Larder.mount(bucket, "", flag)) {
        for (String clone : List.of("copied", "fetched")) {
          assertThat(run(second, check, clone)).isEqualTo("second\nfirst");
          assertObjectsMatch(second.resolve(clone), bucket, clone);
        }
      }
    }
  }

  @Tag("long")
  @Test
  void aVirtualEnvironmentRunsFromASecondMount() {
    TestBucket bucket = TestBucket.on(Server.SEAWEEDFS);
    try (Mount first = Larder.mount(bucket, "", "--writable", "--posix-metadata")) {
      run(
          first,
          """
          python3 -m venv env
          env/bin/pip install -q --disable-pip-version-check --no-index --no-compile --find-links "$1" numpy safetensors
          """,
          Machine.CACHE.resolve("wheels"));
    }
    try (Mount second = Larder.mount(bucket, "", "--posix-metadata")) {
      assertThat(
              run(
                  second,
                  "env/bin/python -c 'import numpy, safetensors; print(numpy.arange(5).sum(),"
                      + " numpy.__file__)'"))
          .startsWith("10 " + second.resolve("env/lib"));
      assertThat(run(second, "stat -c '%F %a' env/bin/pip env/lib64"))
          .isEqualTo("regular file 755\nsymbolic link 777");
    }
  }

  @Tag("long")
  @ParameterizedTest
  @ValueSource(strings = {"--posix-metadata=false", "--posix-metadata", "--cache-dir=memory"})
  void everydayProgramsBehaveAsOnALocalDisk(String flag) {
    Path script = Machine.ROOT.resolve("e2e/src/test/resources/everyday-programs.sh");
    Path local = Machine.scratch("local");
    TestBucket bucket = TestBucket.on(Server.SEAWEEDFS);
    try (Mount mount = Larder.mount(bucket, "", "--writable", flag)) {
      assertThat(Command.of(script).in(mount.root()).output())
          .isEqualTo(Command.of(script).in(local).output());
      assertObjectsMatch(local, bucket, "");
      assertThat(bucket.unfinishedUploads()).isZero();
    }
  }

  @Test
  void shellsOnTwoMountsTakeTurnsToAppendAndTouch() {
    TestBucket bucket = TestBucket.on(Server.SEAWEEDFS);
    try (Mount first = Larder.mount(bucket, "", "--writable", "--list-cache=1h");
        Mount second = Larder.mount(bucket, "", "--writable", "--list-cache=1h")) {
      run(
          first,
          """
          ls . "$1"
          for i in 1 2 3; do echo a$i >>log; echo b$i >>"$1/log"; done
          ls "$1"; echo kept >touched; touch "$1/touched"
          echo old >deleted; echo old >>"$1/deleted"; rm deleted; echo new >>"$1/deleted"
          """,
          second.root());
    }
    assertThat(bucket.text("log")).contains("a1\nb1\na2\nb2\na3\nb3\n");
    assertThat(bucket.text("touched")).contains("kept\n");
    assertThat(bucket.text("deleted")).contains("new\n");
  }

  private static Path tree(boolean hasMetadata) {
    Path tree = Machine.scratch("tree");
    Command.script(TREE + (hasMetadata ? LINKS_AND_MODES : "")).in(tree).output();
    return tree;
  }

  private static String attributesOf(Path tree) {
    return Command.script(ATTRIBUTES).in(tree).output();
  }

  /**
   * Asserts that rclone finds an object for each file, and one that holds the target of each link.
   */
  private static void assertObjectsMatch(Path tree, TestBucket bucket, String prefix) {
    String checksums =
        """
        find . -type f,l | sort | while read -r name; do
          if [[ -L $name ]]; then readlink -n "$name"; else cat "$name"; fi | echo "$name $(md5sum)"
        done
        """;
    assertThat(Command.script(checksums).in(BucketMounts.download(bucket, prefix)).output())
        .isEqualTo(Command.script(checksums).in(tree).output());
  }
}
