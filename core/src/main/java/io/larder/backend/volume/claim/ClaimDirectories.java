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
import io.larder.base.LarderException;
import io.larder.base.Reason;
import io.larder.base.concurrent.Environment;
import io.larder.vfs.model.AttributeChange;
import io.larder.vfs.model.Attributes;
import io.larder.vfs.model.FileType;
import io.larder.vfs.model.Name;
import java.util.Arrays;
import java.util.List;
import java.util.Optional;
import java.util.OptionalLong;

/**
 * Creates, finds, expands and deletes the directories of claims. Each has its claim's owner tag in
 * a {@code trusted.} attribute, which only a machine's administrator can change. A directory
 * without the tag is never deleted.
 *
 * <p>A directory {@linkplain AtomicDirectory appears complete}, with its tag and its quota, or not
 * at all. Every call can be repeated after a crash.
 */
public final class ClaimDirectories {
  public static final Name OWNER_TAG = Name.of("trusted.larder.claim");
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
    return create(path, ownerTag, maxBytes, source.stream().mapToObj(CopySource::of).findFirst());
  }

  /** The same for a source that reports progress, or may be deleted meanwhile. */
  public Directory create(
      List<String> path, String ownerTag, long maxBytes, Optional<CopySource> source) {
    if (path.stream().anyMatch(name -> name.startsWith(TEMPORARY_PREFIX))) {
      throw LarderException.invalid("names that begin with " + TEMPORARY_PREFIX + " are reserved");
    }
    var editor = TreeEditor.withoutSession(volume);
    long parent = parentOf(path, editor);
    Name name = Name.of(path.getLast()).checked();
    new AtomicDirectory(env, volume, parent, Name.of(TEMPORARY_PREFIX + ownerTag), name)
        .ensure(
            new AtomicDirectory.Content(
                source,
                false,
                directory -> prepare(editor, directory, maxBytes, source.isEmpty()),
                OWNER_TAG,
                _ -> encode(ownerTag)));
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

  private void prepare(TreeEditor editor, long directory, long maxBytes, boolean staysEmpty) {
    if (maxBytes > 0) {
      new Quotas(volume).limitDirectory(directory, Optional.of(maxBytes), Optional.empty());
    }
    if (staysEmpty) {
      editor
          .data()
          .setAttributes(
              null, directory, new AttributeChange(0777, null, null, null, null, null), false);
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
      TreeRemoval.inSession(env, volume, "(deleting a claim)", removal -> removal.remove(inode));
    }
  }

  /** Returns the value of {@link #OWNER_TAG} on the directory of the claim with this tag. */
  public static byte[] encode(String ownerTag) {
    return ("v1:" + ownerTag).getBytes(UTF_8);
  }
}
