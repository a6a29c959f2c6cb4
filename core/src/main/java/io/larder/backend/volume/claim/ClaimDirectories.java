package io.larder.backend.volume.claim;

import static java.nio.charset.StandardCharsets.UTF_8;

import io.larder.backend.volume.Session;
import io.larder.backend.volume.Volume;
import io.larder.backend.volume.block.BlockStore;
import io.larder.backend.volume.format.InodeRecord;
import io.larder.backend.volume.format.Quota;
import io.larder.backend.volume.format.VolumeTree;
import io.larder.backend.volume.maintenance.Quotas;
import io.larder.backend.volume.meta.MetaReader;
import io.larder.base.Hashing;
import io.larder.base.LarderException;
import io.larder.base.Reason;
import io.larder.base.concurrent.Environment;
import io.larder.config.Options;
import io.larder.config.Settings;
import io.larder.vfs.model.AttributeChange;
import io.larder.vfs.model.Attributes;
import io.larder.vfs.model.FileType;
import io.larder.vfs.model.Name;
import io.larder.vfs.model.RenameMode;
import io.larder.vfs.model.XattrAction;
import java.time.Duration;
import java.util.Arrays;
import java.util.List;
import java.util.Optional;
import java.util.OptionalLong;
import java.util.function.Consumer;

/**
 * The directories that are made for claims. Each carries its claim's stamp, in an attribute that
 * only a machine's administrator can change, and nothing without that stamp is ever deleted.
 *
 * <p>A directory is put together in a workshop beside its place and then renamed, so it appears
 * whole, stamped and limited, or not at all. Every call can be repeated after a crash, and each
 * attempt has its own directory in the workshop, so two controllers cannot mix their work.
 */
public final class ClaimDirectories {
  static final Name STAMP = Name.of("trusted.larder.claim");
  private static final String WORKSHOP = ".larder-claim-";
  private static final Duration FREE_PATIENCE = Duration.ofSeconds(20);

  /** {@code maxBytes} is 0 for no limit. */
  public record Directory(long inode, long maxBytes) {}

  private final Environment env;
  private final Volume volume;
  private final MetaReader metadata;

  public ClaimDirectories(Environment env, Volume volume) {
    this.env = env;
    this.volume = volume;
    this.metadata = volume.metadata();
  }

  /**
   * Makes the directory, as a copy of {@code source} if there is one, or finds that it was made.
   */
  public Directory create(List<String> path, String stamp, long maxBytes, OptionalLong source) {
    if (path.stream().anyMatch(name -> name.startsWith(WORKSHOP))) {
      throw LarderException.invalid("names that begin with " + WORKSHOP + " are reserved");
    }
    var editor = TreeEditor.withoutSession(volume);
    long parent = parentOf(path, editor);
    Name name = Name.of(path.getLast()).checked();
    if (metadata.lookup(parent, name).isEmpty()) {
      long workshop = editor.ensureDirectory(parent, workshopOf(stamp), 0700).inode();
      Name attempt = Name.of(Hashing.randomHex(8));
      try {
        prepare(
            editor,
            editor.ensureDirectory(workshop, attempt, 0777).inode(),
            stamp,
            maxBytes,
            source);
        editor.tree().rename(null, workshop, attempt, parent, name, RenameMode.NO_REPLACE);
      } catch (LarderException e) {
        if (metadata.lookup(parent, name).isEmpty()) {
          abandon(parent, stamp, workshop, attempt);
          throw e;
        }
      }
    }
    clearWorkshop(parent, stamp, editor);
    return metadata
        .lookup(parent, name)
        .flatMap(found -> find(found.inode(), stamp))
        .orElseThrow(
            () ->
                new LarderException(
                    Reason.EXISTS,
                    "'/"
                        + String.join("/", path)
                        + "' exists, and was not made for this claim; the parameter 'path' shows a"
                        + " directory that exists"));
  }

  private long parentOf(List<String> path, TreeEditor editor) {
    long at = VolumeTree.ROOT;
    for (int depth = 1; depth < path.size(); depth++) {
      Attributes next = editor.ensureDirectory(at, Name.of(path.get(depth - 1)).checked(), 0755);
      String shown = "'/" + String.join("/", path.subList(0, depth)) + "'";
      if (next.type() != FileType.DIRECTORY) {
        throw new LarderException(
            Reason.NOT_A_DIRECTORY, shown + " is a file or a symbolic link, and not a directory");
      } else if (metadata.xattr(next.inode(), STAMP).isPresent()) {
        throw new LarderException(
            Reason.NOT_PERMITTED, shown + " is the directory of another claim");
      }
      at = next.inode();
    }
    return at;
  }

  private void prepare(
      TreeEditor editor, long directory, String stamp, long maxBytes, OptionalLong source) {
    editor.tree().changeXattr(null, directory, STAMP, XattrAction.SET, encode(stamp));
    if (maxBytes > 0) {
      new Quotas(volume).limitDirectory(directory, Optional.of(maxBytes), Optional.empty());
    }
    if (source.isPresent()) {
      new TreeCopy(volume, editor).copy(source.getAsLong(), directory);
    } else {
      // A default ACL above may have narrowed it.
      editor
          .data()
          .setAttributes(
              null, directory, new AttributeChange(0777, null, null, null, null, null), false);
    }
  }

  private void abandon(long parent, String stamp, long workshop, Name attempt) {
    removing(
        removal -> {
          removal.remove(workshop, attempt);
          removal.removeIfEmpty(parent, workshopOf(stamp));
        });
  }

  private void clearWorkshop(long parent, String stamp, TreeEditor editor) {
    if (metadata.lookup(parent, workshopOf(stamp)).isPresent()
        && !editor.removeIfEmpty(parent, workshopOf(stamp))) {
      removing(removal -> removal.remove(parent, workshopOf(stamp)));
    }
  }

  /** Empty if it is gone, or was never this claim's. */
  public Optional<Directory> find(long inode, String stamp) {
    return metadata
        .find(inode)
        .map(InodeRecord::attributes)
        .filter(
            node ->
                node.type() == FileType.DIRECTORY
                    && node.parent() < VolumeTree.TRASH
                    && inode != VolumeTree.ROOT)
        .flatMap(_ -> metadata.xattr(inode, STAMP))
        .filter(stored -> Arrays.equals(stored, encode(stamp)))
        .map(_ -> new Directory(inode, metadata.quota(inode).map(Quota::maxBytes).orElse(0L)));
  }

  /** Never lowers a limit. Returns the size that the claim now has. */
  public long expand(Directory directory, long maxBytes) {
    if (maxBytes > directory.maxBytes()) {
      new Quotas(volume).limitDirectory(directory.inode(), Optional.of(maxBytes), Optional.empty());
    }
    return Math.max(maxBytes, directory.maxBytes());
  }

  /** Wherever it has been moved to. Its files go to the volume's trash, if there is one. */
  public void delete(long inode, String stamp) {
    if (find(inode, stamp).isPresent()) {
      removing(removal -> removal.remove(inode));
    }
  }

  private void removing(Consumer<TreeRemoval> work) {
    var blocks = BlockStore.forDeletion(env, volume);
    try (var session =
        new Session(
            env,
            volume,
            OptionalLong.empty(),
            "(deleting a claim)",
            Options.NONE.with(Settings.NO_BGJOB, "true"),
            blocks::delete)) {
      try {
        work.accept(new TreeRemoval(metadata, session));
        session.awaitFreed(FREE_PATIENCE); // The mounts' upkeep deletes what is left.
      } finally {
        session.end();
      }
    }
  }

  private static Name workshopOf(String stamp) {
    return Name.of(WORKSHOP + stamp);
  }

  private static byte[] encode(String stamp) {
    return ("v1:" + stamp).getBytes(UTF_8);
  }
}
