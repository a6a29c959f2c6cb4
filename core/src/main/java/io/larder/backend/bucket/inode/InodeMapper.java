package io.larder.backend.bucket.inode;

import io.larder.backend.bucket.ObjectVersion;
import io.larder.backend.bucket.listing.ListingEntry;
import io.larder.base.Hashing;
import io.larder.base.LarderException;
import io.larder.base.Reason;
import io.larder.base.concurrent.Environment;
import io.larder.vfs.model.RequestId;
import java.util.List;
import java.util.Optional;
import java.util.concurrent.ConcurrentNavigableMap;
import java.util.concurrent.ConcurrentSkipListMap;
import java.util.function.UnaryOperator;
import org.jspecify.annotations.Nullable;

/**
 * Gives a bucket's objects their inodes.
 *
 * <p>A file's inode is a hash of its key and its ETag. A replaced object is therefore another file
 * to the kernel, as after a rename, and no page of one can be served for the other. Only a file
 * that is written here changes under its inode, which is then a random one of its own.
 *
 * <p>The table is bounded, and keeps what is open. Any other inode that it has forgotten is stale,
 * so the kernel looks its path up again, and gets the same number.
 */
public final class InodeMapper {
  private static final int KIND_BITS = 2;
  private static final long DIRECTORY = 0;
  private static final long VERSION = 1;
  private static final long OWN = 2;
  private static final long RECEIPT = 3;

  private final Environment env;
  private final String top;
  private final InodeTable files;
  private final InodeTable directories;

  /** The inodes of the files that are being written, by their keys. */
  private final ConcurrentNavigableMap<String, Long> drafts = new ConcurrentSkipListMap<>();

  public InodeMapper(Environment env, String top, InodeTable files, InodeTable directories) {
    this.env = env;
    this.top = top;
    this.files = files;
    this.directories = directories;
  }

  /** Positive, and clear of both the kernel's 1 and the special files. */
  private static long inodeOf(long hash, long kind) {
    return 1L << 61 | hash >>> (3 + KIND_BITS) << KIND_BITS | kind;
  }

  private static long kindOf(long inode) {
    return inode & ((1 << KIND_BITS) - 1);
  }

  private static long hashOf(long seed, String text) {
    long hash = seed;
    for (int at = 0; at < text.length(); at++) {
      hash = Hashing.mix(hash, text.charAt(at));
    }
    return Hashing.mix(hash, -1 - text.length());
  }

  public static boolean isDirectory(long inode) {
    return kindOf(inode) == DIRECTORY;
  }

  /** Whether its contents may be changed. */
  public static boolean isOwn(long inode) {
    return kindOf(inode) == OWN;
  }

  public static long inodeOfDirectory(String key) {
    return inodeOf(hashOf(0, key), DIRECTORY);
  }

  public String top() {
    return top;
  }

  public Optional<BucketInode> find(long inode) {
    return inode == inodeOfDirectory(top)
        ? Optional.of(directory(top))
        : Optional.ofNullable((isDirectory(inode) ? directories : files).get(inode));
  }

  public BucketInode get(long inode) {
    return find(inode)
        .orElseThrow(
            () ->
                new LarderException(
                    Reason.NO_SUCH_ENTRY, "inode " + inode + " is no longer known"));
  }

  /** A directory's time is when it was first met. */
  public BucketInode directory(String key) {
    long inode = inodeOfDirectory(key);
    BucketInode node = directories.get(inode);
    if (node == null || !node.key().equals(key)) {
      node =
          new BucketInode(
              inode, key, "", 0, env.now().toEpochMilli(), 0, BucketInode.State.NAMED, null);
      directories.put(node);
    }
    return node;
  }

  /** What the item's name shows, unless it is being written. */
  public synchronized BucketInode of(String directory, ListingEntry item) {
    if (item.isDirectory()) {
      return directory(directory + item.name() + "/");
    }
    BucketInode version =
        versionNode(
            new ObjectVersion(directory + item.name(), item.etag(), item.lengthBytes()),
            item.modifiedMillis());
    BucketInode shown = version.shownAs() == 0 ? null : files.get(version.shownAs());
    if (shown != null
        && shown.state() != BucketInode.State.NAMELESS
        && shown.draft() == null
        && shown.version().equals(version.version())) {
      return shown;
    } else if (version.modifiedMillis() != item.modifiedMillis()) {
      version =
          version.holding(version.version(), item.modifiedMillis()); // The same bytes, put again.
      files.put(version);
    }
    return version;
  }

  /** An inode that was renamed away, or that collides, is passed over. */
  private BucketInode versionNode(ObjectVersion version, long modifiedMillis) {
    for (long hash = hashOf(hashOf(0, version.key()), version.etag());
        ;
        hash = Hashing.mix(hash, 0)) {
      long inode = inodeOf(hash, VERSION);
      BucketInode node = files.get(inode);
      if (node == null) {
        node =
            new BucketInode(
                inode,
                version.key(),
                version.etag(),
                version.lengthBytes(),
                modifiedMillis,
                0,
                BucketInode.State.NAMED,
                null);
        files.put(node);
        return node;
      } else if (node.version().equals(version)) {
        return node;
      }
    }
  }

  /** A file whose contents may be changed. No name shows it yet. */
  public synchronized BucketInode makeOwn(
      ObjectVersion version,
      long modifiedMillis,
      BucketInode.State state,
      BucketInode.@Nullable Draft draft) {
    var node =
        new BucketInode(
            inodeOf(env.random().nextLong(), OWN),
            version.key(),
            version.etag(),
            version.lengthBytes(),
            modifiedMillis,
            0,
            state,
            draft);
    files.put(node);
    return node;
  }

  /** From now on, the node's version is shown as this node. */
  public synchronized void show(BucketInode node) {
    files.put(versionNode(node.version(), node.modifiedMillis()).withShownAs(node.inode()));
  }

  public synchronized BucketInode update(long inode, UnaryOperator<BucketInode> change) {
    BucketInode changed = change.apply(get(inode));
    files.put(changed);
    return changed;
  }

  /**
   * Has the node's name show it if it is being written, and otherwise no longer for that reason.
   */
  public synchronized void showDraft(long inode) {
    BucketInode node = get(inode);
    if (node.draft() != null && node.state() != BucketInode.State.NAMELESS) {
      drafts.put(node.key(), inode);
    } else {
      drafts.remove(node.key(), inode);
    }
  }

  public Optional<BucketInode> draftAt(String key) {
    return Optional.ofNullable(drafts.get(key)).flatMap(this::find);
  }

  /** At any depth. */
  public List<BucketInode> draftsUnder(String directory) {
    return drafts.subMap(directory, directory + Character.MAX_VALUE).values().stream()
        .flatMap(inode -> find(inode).stream())
        .toList();
  }

  /** Notes how far a request has come, for a successor that is asked it again. */
  public void putReceipt(RequestId id, BucketInode node) {
    files.put(
        new BucketInode(
            receiptOf(id),
            node.key(),
            node.etag(),
            node.lengthBytes(),
            node.modifiedMillis(),
            node.inode(),
            BucketInode.State.NAMELESS,
            null));
  }

  /** The node that was noted, under its own inode. */
  public Optional<BucketInode> receipt(RequestId id) {
    return Optional.ofNullable(files.get(receiptOf(id)))
        .map(
            noted ->
                new BucketInode(
                    noted.shownAs(),
                    noted.key(),
                    noted.etag(),
                    noted.lengthBytes(),
                    noted.modifiedMillis(),
                    0,
                    BucketInode.State.NAMED,
                    null));
  }

  private static long receiptOf(RequestId id) {
    return inodeOf(hashOf(id.sequence(), id.lane()), RECEIPT);
  }
}
