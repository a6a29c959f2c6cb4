package io.larder.backend.volume.claim;

import static org.assertj.core.api.Assertions.assertThat;
import static org.assertj.core.api.Assertions.assertThatThrownBy;

import io.larder.backend.volume.Volume;
import io.larder.backend.volume.format.Quota;
import io.larder.backend.volume.format.VolumeTree;
import io.larder.base.concurrent.Environment;
import io.larder.config.Access;
import io.larder.config.Options;
import io.larder.testkit.Command;
import io.larder.testkit.Mount;
import io.larder.testkit.TestVolume;
import io.larder.vfs.PathWalk;
import java.util.List;
import java.util.Map;
import java.util.OptionalLong;
import java.util.concurrent.CompletableFuture;
import java.util.function.Supplier;
import java.util.stream.Stream;
import org.junit.jupiter.api.AfterEach;
import org.junit.jupiter.api.Tag;
import org.junit.jupiter.api.Test;

/** Creates, clones and deletes claims' directories, and inspects them through a JuiceFS mount. */
@Tag("slow")
class ClaimDirectoriesTest {
  private static final OptionalLong EMPTY = OptionalLong.empty();
  static final String DESCRIBE =
      "find . -printf '%p %y %m %U %G %n %l %T@\\n"
          + "' | sort; find . -type f -size -100M -exec sha256sum {} + | sort; getfattr -Rhd . ;"
          + " getfacl -R . ; stat -c %s vast; tail -c 4 vast";

  private final TestVolume stored =
      TestVolume.unformatted().format("--trash-days=0", "--enable-acl");
  private final Volume volume =
      Volume.open(
          Environment.SYSTEM, Access.of(Map.of("metaurl", stored.metaUrl()), false), Options.NONE);
  private final ClaimDirectories claims = new ClaimDirectories(Environment.SYSTEM, volume);

  @AfterEach
  void close() {
    volume.close();
  }

  private String inVolume(String script) {
    try (Mount mount = stored.mountJuiceFs("--enable-xattr")) {
      return Command.script(script).in(mount.root()).output();
    }
  }

  @Test
  void aCloneHasAllOfItsSourceWithNoNewObjectAndOutlivesIt() {
    long source = claims.create(List.of("source"), "a", 0, EMPTY).inode();
    String before =
        inVolume(
            """
            cd source; mkdir -p d/e; head -c 5M /dev/urandom >d/large; ln d/large twin; ln -s /etc/passwd link; mkfifo fifo; : >empty
            echo x >$'\\xff'; truncate -s 9T vast; printf tail >>vast; chown 7:8 d/large; chmod 4750 d/large; chmod 2770 d
            setfattr -n user.note -v hello d/large; setfacl -m u:9:r twin; setfacl -dm u:9:rx d; touch -d @1000 d/e d empty
            { %s; } | cat -v\
            """
                .formatted(DESCRIBE));
    long objectBytes = stored.s3().bytesUnder(stored.bucket(), TestVolume.NAME + "/chunks/");

    long clone = claims.create(List.of("team", "clone"), "b", 0, OptionalLong.of(source)).inode();
    assertThat(stored.s3().bytesUnder(stored.bucket(), TestVolume.NAME + "/chunks/"))
        .isEqualTo(objectBytes);
    claims.delete(source, "a");

    assertThat(inVolume("ls -A . team | grep -v '^\\.[acst]'"))
        .isEqualTo(".:\nteam\n\nteam:\nclone");
    assertThat(inVolume("cd team/clone; { " + DESCRIBE + "; } | cat -v")).isEqualTo(before);
    TestVolume.juicefs("fsck", stored.metaUrl()).output();
    claims.delete(clone, "b");
    assertThat(stored.s3().bytesUnder(stored.bucket(), TestVolume.NAME + "/chunks/")).isZero();
    assertThat(volume.metadata().totals().inodes()).isEqualTo(1);
  }

  @Test
  void onlyWhatWasMadeForAClaimIsGivenToItOrDeleted() {
    ClaimDirectories.Directory made = claims.create(List.of("mine"), "a", 1 << 20, EMPTY);
    inVolume(
        "mkdir theirs; echo kept >theirs/file; ln -s theirs link; ln -s ../theirs mine/out; mv mine"
            + " moved; mkdir mine");
    long theirs = PathWalk.directory(volume.metadataReader(), "theirs");

    assertThatThrownBy(() -> claims.create(List.of("theirs"), "b", 0, EMPTY))
        .hasMessageContaining("was not made for this claim");
    assertThatThrownBy(() -> claims.create(List.of("moved"), "b", 0, EMPTY))
        .hasMessageContaining("was not made for this claim");
    assertThatThrownBy(() -> claims.create(List.of("link", "in"), "b", 0, EMPTY))
        .hasMessageContaining("symbolic link");
    assertThatThrownBy(() -> claims.create(List.of("moved", "in"), "b", 0, EMPTY))
        .hasMessageContaining("another claim");
    assertThatThrownBy(() -> claims.create(List.of(".trash"), "b", 0, EMPTY))
        .hasMessageContaining("reserved");
    claims.delete(theirs, "a");
    claims.delete(VolumeTree.ROOT, "a");
    claims.delete(made.inode(), "b");
    assertThat(claims.find(made.inode(), "a")).contains(made);

    claims.delete(made.inode(), "a");
    claims.delete(made.inode(), "a");
    assertThat(inVolume("ls; ls -d .larder* 2>/dev/null || cat theirs/file"))
        .isEqualTo("link\nmine\ntheirs\nkept");
  }

  @Test
  void attemptsThatRaceMakeOneWholeDirectoryAndOneThatDoesNotFitLeavesNothing() {
    long source = claims.create(List.of("source"), "a", 0, EMPTY).inode();
    inVolume("for i in $(seq 100); do : >source/$i; done");

    assertThatThrownBy(
            () -> claims.create(List.of("small"), "b", 40 << 10, OptionalLong.of(source)))
        .hasMessageContaining("quota");
    assertThat(volume.metadata().totals().inodes()).isEqualTo(101);

    Supplier<Long> attempt =
        () -> claims.create(List.of("copy"), "c", 1 << 20, OptionalLong.of(source)).inode();
    List<CompletableFuture<Long>> racing =
        Stream.generate(
                () ->
                    CompletableFuture.supplyAsync(
                        attempt, task -> Environment.SYSTEM.start("attempt", task)))
            .limit(4)
            .toList();
    // An attempt that lost the race may fail to clean up while another is still working. Its caller
    // would retry it.
    List<Long> results =
        racing.stream()
            .map(future -> future.exceptionally(_ -> 0L).join())
            .filter(inode -> inode != 0)
            .toList();
    assertThat(results).isNotEmpty().containsOnly(attempt.get());
    assertThat(volume.metadata().totals().inodes()).isEqualTo(202);

    ClaimDirectories.Directory copy = claims.find(attempt.get(), "c").orElseThrow();
    assertThat(claims.expand(copy, 1)).isEqualTo(1 << 20);
    assertThat(claims.expand(copy, 2 << 20)).isEqualTo(2 << 20);
    assertThat(volume.metadata().quota(copy.inode()))
        .contains(new Quota(2 << 20, 0, 100 * 4096, 100));
  }

  @Test
  void aSourceThatHasGoneToTheTrashIsNotCloned() {
    String url = TestVolume.unformatted().format().metaUrl();
    try (Volume withTrash =
        Volume.open(Environment.SYSTEM, Access.of(Map.of("metaurl", url), false), Options.NONE)) {
      var own = new ClaimDirectories(Environment.SYSTEM, withTrash);
      long source = own.create(List.of("source"), "a", 0, EMPTY).inode();
      own.delete(source, "a");

      assertThatThrownBy(() -> own.create(List.of("clone"), "b", 0, OptionalLong.of(source)))
          .hasMessageContaining("was deleted");
    }
  }
}
