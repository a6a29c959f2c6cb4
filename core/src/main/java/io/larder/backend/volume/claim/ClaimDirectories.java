package io.larder.backend.volume.claim;

import static java.nio.charset.StandardCharsets.UTF_8;

import io.larder.backend.volume.Volume;
import io.larder.backend.volume.format.InodeRecord;
import io.larder.backend.volume.format.Quota;
import io.larder.backend.volume.format.VolumeTree;
import io.larder.backend.volume.maintenance.Quotas;
import io.larder.backend.volume.meta.MetaReader;
import io.larder.backend.volume.tree.TreeEditor;
import io.larder.backend.volume.tree.TreeRemoval;
import io.larder.base.Hashing;
import io.larder.base.LarderException;
import io.larder.base.Reason;
import io.larder.base.concurrent.Environment;
import io.larder.vfs.model.AttributeChange;
import io.larder.vfs.model.Attributes;
import io.larder.vfs.model.FileType;
import io.larder.vfs.model.Name;
import io.larder.vfs.model.RenameMode;
import io.larder.vfs.model.XattrAction;
import java.util.Arrays;
import java.util.List;
import java.util.Optional;
import java.util.OptionalLong;
import java.util.function.Consumer;

/**
 * Creates, finds, expands and deletes the directories of claims. Each has its claim's owner tag in
 * a {@code trusted.} attribute, which only a machine's administrator can change. A directory
 * without the tag is never deleted.
 *
 * <p>A directory is prepared in a temporary directory beside its final place, and then renamed. So
 * it appears complete, with its tag and its quota, or not at all. Every call can be repeated after
 * a crash. Each attempt works in its own subdirectory, so two controllers cannot mix their work.
 */
public final class ClaimDirectories {
  static final Name OWNER_TAG = Name.of("trusted.larder.claim");
  private static final String TEMPORARY_PREFIX = ".larder-claim-";

  /** A claim's directory. {@code maxBytes} is 0 if it has no limit. */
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
   * Creates the directory, as a copy of {@code source} if that is given. If it already exists for
   * this claim, returns it.
   */
  public Directory create(List<String> path, String ownerTag, long maxBytes, OptionalLong source) {
    if (path.stream().anyMatch(name -> name.startsWith(TEMPORARY_PREFIX))) {
      throw LarderException.invalid("names that begin with " + TEMPORARY_PREFIX + " are reserved");
    }
    var editor = TreeEditor.withoutSession(volume);
    long parent = parentOf(path, editor);
    Name name = Name.of(path.getLast()).checked();
    if (metadata.lookup(parent, name).isEmpty()) {
      long temporary = editor.ensureDirectory(parent, temporaryNameOf(ownerTag), 0700).inode();
      Name attempt = Name.of(Hashing.randomHex(8));
      try {
        prepare(
            editor,
            editor.ensureDirectory(temporary, attempt, 0777).inode(),
            ownerTag,
            maxBytes,
            source);
        editor.tree().rename(null, temporary, attempt, parent, name, RenameMode.NO_REPLACE);
      } catch (LarderException e) {
        if (metadata.lookup(parent, name).isEmpty()) {
          abandon(parent, ownerTag, temporary, attempt);
          throw e;
        }
      }
    }
    removeTemporary(parent, ownerTag, editor);
    return metadata
        .lookup(parent, name)
        .flatMap(found -> find(found.inode(), ownerTag))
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
      } else if (metadata.xattr(next.inode(), OWNER_TAG).isPresent()) {
        throw new LarderException(
            Reason.NOT_PERMITTED, shown + " is the directory of another claim");
      }
      at = next.inode();
    }
    return at;
  }

  private void prepare(
      TreeEditor editor, long directory, String ownerTag, long maxBytes, OptionalLong source) {
    editor.tree().changeXattr(null, directory, OWNER_TAG, XattrAction.SET, encode(ownerTag));
    if (maxBytes > 0) {
      new Quotas(volume).limitDirectory(directory, Optional.of(maxBytes), Optional.empty());
    }
    if (source.isPresent()) {
      new TreeCopy(volume, editor).copy(source.getAsLong(), directory);
    } else {
      // Set the mode again, because a parent's default ACL may have narrowed it.
      editor
          .data()
          .setAttributes(
              null, directory, new AttributeChange(0777, null, null, null, null, null), false);
    }
  }

  private void abandon(long parent, String ownerTag, long temporary, Name attempt) {
    withRemoval(
        removal -> {
          removal.remove(temporary, attempt);
          removal.removeIfEmpty(parent, temporaryNameOf(ownerTag));
        });
  }

  private void removeTemporary(long parent, String ownerTag, TreeEditor editor) {
    if (metadata.lookup(parent, temporaryNameOf(ownerTag)).isPresent()
        && !editor.removeIfEmpty(parent, temporaryNameOf(ownerTag))) {
      withRemoval(removal -> removal.remove(parent, temporaryNameOf(ownerTag)));
    }
  }

  /** Returns empty if the directory was deleted, or does not belong to this claim. */
  public Optional<Directory> find(long inode, String ownerTag) {
    return metadata
        .find(inode)
        .map(InodeRecord::attributes)
        .filter(
            node ->
                node.type() == FileType.DIRECTORY
                    && node.parent() < VolumeTree.TRASH
                    && inode != VolumeTree.ROOT)
        .flatMap(_ -> metadata.xattr(inode, OWNER_TAG))
        .filter(stored -> Arrays.equals(stored, encode(ownerTag)))
        .map(_ -> new Directory(inode, metadata.quota(inode).map(Quota::maxBytes).orElse(0L)));
  }

  /** Raises the claim's limit, and never lowers it. Returns the resulting limit. */
  public long expand(Directory directory, long maxBytes) {
    if (maxBytes > directory.maxBytes()) {
      new Quotas(volume).limitDirectory(directory.inode(), Optional.of(maxBytes), Optional.empty());
    }
    return Math.max(maxBytes, directory.maxBytes());
  }

  /**
   * Deletes the claim's directory, even if it has been moved. Its files go to the volume's trash,
   * if there is one.
   */
  public void delete(long inode, String ownerTag) {
    if (find(inode, ownerTag).isPresent()) {
      withRemoval(removal -> removal.remove(inode));
    }
  }

  private void withRemoval(Consumer<TreeRemoval> work) {
    TreeRemoval.inSession(env, volume, "(deleting a claim)", work);
  }

  private static Name temporaryNameOf(String ownerTag) {
    return Name.of(TEMPORARY_PREFIX + ownerTag);
  }

  private static byte[] encode(String ownerTag) {
    return ("v1:" + ownerTag).getBytes(UTF_8);
  }
}
