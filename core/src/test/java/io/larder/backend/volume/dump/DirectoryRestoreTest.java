package io.larder.backend.volume.dump;

import static org.assertj.core.api.Assertions.assertThat;
import static org.assertj.core.api.Assertions.assertThatThrownBy;
import static org.assertj.core.api.Assertions.catchThrowable;

import io.larder.backend.volume.check.GarbageCollector;
import io.larder.backend.volume.claim.ClaimDirectories;
import io.larder.backend.volume.format.Quota;
import io.larder.backend.volume.format.VolumeSettings;
import io.larder.backend.volume.format.VolumeTree;
import io.larder.backend.volume.maintenance.Quotas;
import io.larder.backend.volume.tree.TreeEditor;
import io.larder.testkit.Command;
import io.larder.testkit.Mount;
import io.larder.testkit.TestVolume;
import io.larder.vfs.PathWalk;
import io.larder.vfs.model.Name;
import java.io.IOException;
import java.nio.file.Files;
import java.nio.file.attribute.FileTime;
import java.time.Duration;
import java.time.Instant;
import java.util.ArrayList;
import java.util.List;
import java.util.Map;
import java.util.Optional;
import java.util.OptionalLong;
import org.junit.jupiter.api.AutoClose;
import org.junit.jupiter.api.Tag;
import org.junit.jupiter.api.Test;

/** Restores directories into live volumes. */
@Tag("long")
class DirectoryRestoreTest {
  private static final String DESCRIBE =
      "{ find . -mindepth 1 -printf '%p %y %m %U %G %n %l %T@\\n"
          + "' | sort; find . -type f -size -100M -exec sha256sum {} + | sort; find . -mindepth 1 !"
          + " -type l | sort | xargs -d '\\n"
          + "' getfattr -d -m - -e hex; stat -c %s vast; tail -c 4 vast; } | cat -v";

  @AutoClose private BackedUpVolume test;

  private RestoreRecord restore(String source, String destination, boolean replaces, String id) {
    return restore(new DirectoryRestore.Request("", source, destination, replaces, "", false, id));
  }

  private RestoreRecord restore(DirectoryRestore.Request request) {
    return DirectoryRestore.run(test.env, test.volume, request, _ -> {});
  }

  private ClaimDirectories claims() {
    return new ClaimDirectories(test.env, test.volume);
  }

  private long claim(String name, String tag, long maxBytes) {
    return claims().create(List.of(name), tag, maxBytes, OptionalLong.empty()).inode();
  }

  private GarbageCollector.Report collectGarbage() {
    test.advance(Duration.ofSeconds(2));
    return new GarbageCollector(test.env, test.volume, Duration.ZERO).collect();
  }

  @Test
  void aClaimGetsAllOfItsOldFilesBesideItsNewOnesAndTheyOutliveTheOriginals() {
    test =
        new BackedUpVolume("--trash-days=1", "--enable-acl", "--compress=lz4", "--block-size=1M");
    long claim = claim("claim", "a", 0);
    String before =
        test.run(
            """
            cd claim; mkdir -p d/e; head -c 3000000 /dev/urandom >d/kept; ln d/kept twin; ln -s /etc/passwd link; mkfifo fifo; : >empty
            head -c 2500000 /dev/urandom >changed; printf patch | dd of=changed bs=1 seek=70000 conv=notrunc 2>/dev/null
            echo deleted >$'\\xff'; truncate -s 1T vast; printf tail >>vast; chown 7:8 d/kept; chmod 4750 d/kept; chmod 2770 d
            setfattr -n user.note -v hello d/kept; setfacl -m u:9:r twin; setfacl -dm u:9:rx d; touch -d @1000 d/e d empty
            """
                + DESCRIBE);
    new Quotas(test.volume).limitDirectory(claim, Optional.of(3L << 40), Optional.empty());
    new Quotas(test.volume)
        .limitDirectory(
            PathWalk.directory(test.volume.metadataReader(), "claim/d"),
            Optional.of(1L << 30),
            Optional.empty());
    test.backUp();
    test.run("cd claim; echo new >changed; rm $'\\xff'; echo later >later");

    RestoreRecord done =
        restore(new DirectoryRestore.Request("", "/claim", "/claim", false, "a", true, "one"));

    assertThat(done.destination()).matches("/claim/restored-[-0-9]+");
    assertThat(done.outcome().damage()).isEmpty();
    assertThat(done.outcome().inodes()).isEqualTo(10);
    assertThat(test.blocksOf(3_000_000 % (1 << 20)))
        .as("the unchanged file shares its blocks")
        .hasSize(1);
    assertThat(
            test.volume
                .metadata()
                .quota(PathWalk.directory(test.volume.metadataReader(), done.destination() + "/d"))
                .map(Quota::maxBytes))
        .contains(1L << 30);
    assertThat(test.problems()).isEmpty();
    assertThat(
            test.run(
                "ls -A | grep larder || true; cd claim; cat changed later; getfattr -d -m trusted"
                    + " restored-*; rm -r d twin changed vast"))
        .isEqualTo("new\nlater");

    test.volume
        .newWriterWithoutSession()
        .updateSettings(
            settings ->
                VolumeSettings.parse(
                    settings.toJson().replace("\"TrashDays\": 1", "\"TrashDays\": 0")));
    test.volume.refresh();
    test.run("rm -rf .trash/*/*");
    assertThat(collectGarbage().leaked().objects()).isZero();
    assertThat(test.run("cd ." + done.destination() + "; " + DESCRIBE)).isEqualTo(before);
    assertThat(test.problems()).isEmpty();
    TestVolume.juicefs("fsck", test.stored.metaUrl()).output();
  }

  @Test
  void blocksThatAreGoneOrRewrittenAreReportedAndThoseThatAwaitDeletionAreCopied()
      throws IOException {
    test = new BackedUpVolume("--trash-days=0");
    test.run(
        "mkdir d; cd d; printf 1 >gone; printf 22 >reused; printf 333 >doomed; printf 4444 >late");
    test.backUp();
    try (Mount mount =
        test.stored.mountJuiceFs("--max-deletes=0", "--no-bgjob", "--backup-meta=0")) {
      Command.script("rm gone reused doomed").in(mount.resolve("d")).output();
    }
    Files.delete(test.blocksOf(1).getFirst());
    FileTime later = FileTime.from(Instant.now().plusSeconds(1));
    Files.setLastModifiedTime(Files.writeString(test.blocksOf(2).getFirst(), "XX"), later);
    Files.setLastModifiedTime(test.blocksOf(4).getFirst(), later);

    assertThatThrownBy(() -> restore("/d", "/d", true, ""))
        .hasMessageStartingWith("nothing was replaced, because 2 of the backup's files");
    assertThat(restore("/d", "/new/place", false, "").outcome().damage())
        .containsExactly(
            "/d/gone has blocks that are gone",
            "/d/reused has a block that was stored after the backup, and may hold other bytes");

    collectGarbage();
    assertThat(test.run("ls -A | grep larder || true; grep -r . d new | sort"))
        .isEqualTo("d/late:4444\nnew/place/doomed:333\nnew/place/late:4444");
    assertThat(test.problems()).isEmpty();
    assertThat(test.redis("EXISTS", "larder:v1:restores")).isEqualTo("0");
  }

  @Test
  void aReplacementThatIsKilledAtAnyStepIsCompletedByTheNextAttemptAndNeverRepeated() {
    test = new BackedUpVolume("--trash-days=0");
    claim("claim", "a", 1 << 20);
    test.run("cd claim; mkdir d; echo one >a; echo two >d/b");
    test.backUp();
    TreeEditor editor = TreeEditor.withoutSession(test.volume);
    int steps = 0;
    for (boolean wasKilled = true; wasKilled; steps++) {
      String id = "after-" + steps;
      long target = editor.ensureDirectory(VolumeTree.ROOT, Name.of("target"), 0755).inode();
      editor.ensureDirectory(target, Name.of("newer"), 0755);
      test.stepsUntilKill.set(steps);
      wasKilled = catchThrowable(() -> restore("/claim", "/target", true, id)) != null;
      test.stepsUntilKill.set(Integer.MAX_VALUE);

      restore("/claim", "/target", true, id);

      assertThat(namesIn(target)).as(id).containsExactlyInAnyOrder("a", "d");
      assertThat(namesIn(VolumeTree.ROOT)).as(id).containsExactlyInAnyOrder("claim", "target");
    }
    assertThat(steps).isGreaterThan(15);

    test.run("echo newest >target/c");
    restore("/claim", "/target", true, "after-0");
    assertThat(test.run("grep -r . target | sort"))
        .isEqualTo("target/a:one\ntarget/c:newest\ntarget/d/b:two");
    assertThat(test.problems()).isEmpty();
  }

  private List<String> namesIn(long directory) {
    var names = new ArrayList<String>();
    test.volume
        .metadata()
        .forEachPage(directory, page -> page.forEach(child -> names.add(child.name().toString())));
    return names;
  }

  @Test
  void whatWouldHarmTheVolumeIsRefusedBeforeAnythingChanges() {
    test = new BackedUpVolume();
    long old = claim("claim", "old", 0);
    claims().create(List.of("team", "other"), "other", 0, OptionalLong.empty());
    test.run("head -c 100K /dev/zero >claim/file; ln -s team link");
    String backup = test.backUp();
    claims().delete(old, "old");
    long renewed = claim("claim", "new", 64 << 10);
    long inodes = test.volume.metadata().totals().inodes();

    Map.of(
            new DirectoryRestore.Request("", "/claim", "/claim", false, "new", true, ""),
                "the claim is newer than the backup",
            new DirectoryRestore.Request("", "/claim", "/claim", false, "old", true, ""),
                "is not the claim's directory any more",
            new DirectoryRestore.Request("", "/claim", "/claim", false, "new", false, ""),
                "would hold 100.0 KiB, and its quota is 64.0 KiB",
            new DirectoryRestore.Request("", "/claim", "/link/x", false, "", false, ""),
                "'/link' is a file or a symbolic link",
            new DirectoryRestore.Request("", "/claim", "/team", true, "", false, ""),
                "'/team/other' is immutable or is a claim's directory",
            new DirectoryRestore.Request("", "/", "/", true, "", false, ""),
                "the top of a volume cannot be replaced",
            new DirectoryRestore.Request("", "/claim/file", "/x", false, "", false, ""),
                "has no directory '/claim/file'",
            new DirectoryRestore.Request("", "/claim", "/team/../x", false, "", false, ""),
                "may not hold ..",
            new DirectoryRestore.Request(
                    "2020-01-01T00:00:00Z", "/claim", "/x", false, "", false, ""),
                "no backup is as old as",
            new DirectoryRestore.Request("yesterday", "/claim", "/x", false, "", false, ""),
                "is neither a backup's name")
        .forEach(
            (request, message) ->
                assertThatThrownBy(() -> restore(request)).hasMessageContaining(message));
    assertThat(test.volume.metadata().totals().inodes()).isEqualTo(inodes);

    claims().expand(claims().find(renewed, "new").orElseThrow(), 1 << 20);
    restore(new DirectoryRestore.Request(backup, "/claim", "/claim", false, "new", false, ""));
    assertThat(namesIn(renewed)).as("an empty claim is filled in place").containsExactly("file");
    assertThat(claims().find(renewed, "new")).isPresent();
    assertThat(test.problems()).isEmpty();
  }
}
