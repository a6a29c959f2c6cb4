package io.larder.backend.bucket.inode;

import io.larder.backend.bucket.ObjectVersion;
import io.larder.backend.bucket.listing.ListingEntry;
import io.larder.base.Hashing;
import io.larder.base.LarderException;
import io.larder.base.Reason;
import io.larder.base.concurrent.Environment;
import java.time.Instant;
import java.util.Collection;
import java.util.HashMap;
import java.util.HashSet;
import java.util.List;
import java.util.Map;
import java.util.Optional;
import java.util.concurrent.ConcurrentNavigableMap;
import java.util.concurrent.ConcurrentSkipListMap;
import java.util.function.LongSupplier;
import java.util.function.Supplier;
import java.util.function.UnaryOperator;
import org.jspecify.annotations.Nullable;

/**
 * Gives a bucket's objects their inodes.
 *
 * <p>A file's inode number is a hash of its key and its ETag. The kernel shares cached pages among
 * all who have an inode open, so only a new inode can keep an object that another client has
 * replaced apart from its successor. To the kernel, the new version is another file, as after a
 * rename.
 *
 * <p>A file that this mount changes or renames keeps its inode, since the kernel has seen the
 * change. The record that the hash of the new version leads to then names that inode as its
 * <em>alias</em>.
 *
 * <p>The table is bounded, and evicts the least used inodes that are not open. Counting the
 * kernel's references instead would let the kernel decide its size. An evicted inode is stale, so
 * the kernel looks its path up again.
 */
public final class InodeMapper {
  private static final int MIN_ALIASES = 1024;

  private final Environment env;
  private final String rootKey;
  private final InodeTable files;
  private final DirectoryInodes directories;
  private final Receipts fileReceipts;
  private final Receipts directoryReceipts;
  private final Supplier<Collection<Long>> heldInodes;

  /** The inodes of the files that are being written, by key. */
  private final ConcurrentNavigableMap<String, Long> pendingByKey = new ConcurrentSkipListMap<>();

  /** The aliases by key, which the table may evict although their files are open. */
  private final Map<String, Long> openAliases = new HashMap<>();

  private int maxOpenAliases = MIN_ALIASES;

  /**
   * @param heldInodes the inodes that the tables never evict
   * @param directoryRenames see {@link DirectoryInodes}
   */
  public InodeMapper(
      Environment env,
      String rootKey,
      InodeTable files,
      InodeTable directories,
      Supplier<Collection<Long>> heldInodes,
      LongSupplier directoryRenames) {
    this.env = env;
    this.rootKey = rootKey;
    this.files = files;
    this.directories = new DirectoryInodes(env, rootKey, directories, directoryRenames);
    this.fileReceipts = new Receipts(files);
    this.directoryReceipts = new Receipts(directories);
    this.heldInodes = heldInodes;
  }

  public String rootKey() {
    return rootKey;
  }

  public DirectoryInodes directories() {
    return directories;
  }

  public Receipts receipts() {
    return fileReceipts;
  }

  /** Returns receipts that no number of files can push out of their table. */
  public Receipts directoryReceipts() {
    return directoryReceipts;
  }

  public Optional<BucketInode> find(long inode) {
    return Optional.ofNullable(
        InodeNumbers.isDirectory(inode) ? directories.get(inode) : files.get(inode));
  }

  /** Returns the inode that lookups of this version return, if the table has one. */
  public synchronized Optional<BucketInode> find(ObjectVersion version) {
    BucketInode node = files.get(homeOf(version));
    return Optional.ofNullable(aliasOf(node, version)).or(() -> Optional.ofNullable(node));
  }

  public BucketInode get(long inode) {
    return known(inode, find(inode).orElse(null));
  }

  static BucketInode known(long inode, @Nullable BucketInode node) {
    if (node == null) {
      throw new LarderException(Reason.NO_SUCH_ENTRY, "inode " + inode + " is no longer known");
    }
    return node;
  }

  /** Returns the inode for an entry of a listing. It does not consider pending uploads. */
  public synchronized BucketInode of(String directory, ListingEntry entry) {
    if (entry.isDirectory()) {
      return directories.at(directory + entry.name() + "/");
    }
    var version = new ObjectVersion(directory + entry.name(), entry.etag(), entry.lengthBytes());
    Instant modified = Instant.ofEpochMilli(entry.modifiedMillis());
    long home = homeOf(version);
    BucketInode node = files.get(home);
    BucketInode alias = aliasOf(node, version);
    if (alias != null) {
      return alias;
    } else if (node == null) {
      node = BucketInode.of(home, version, modified);
      files.put(node);
    } else if (!node.modified().equals(modified) && node.pendingUpload() == null) {
      // The same contents were uploaded again, so only the time has changed.
      node = node.withModified(modified);
      files.put(node);
    }
    return node;
  }

  /**
   * Returns the number at which a version's record lies, or would lie. It skips a number whose file
   * was changed, renamed or unlinked, and one that collides.
   */
  private long homeOf(ObjectVersion version) {
    long hash = InodeNumbers.hashOf(InodeNumbers.hashOf(0, version.key()), version.etag());
    for (; ; hash = Hashing.mix(hash, 0)) {
      long inode = InodeNumbers.of(hash, InodeNumbers.FOUND);
      BucketInode node = files.get(inode);
      if (node == null || isLinkedTo(node, version)) {
        return inode;
      }
    }
  }

  private static boolean isLinkedTo(BucketInode node, ObjectVersion version) {
    return node.isLinked() && node.version().equals(version);
  }

  private @Nullable BucketInode aliasOf(@Nullable BucketInode home, ObjectVersion version) {
    long number =
        home != null && home.aliasInode() != 0
            ? home.aliasInode()
            : openAliases.getOrDefault(version.key(), 0L);
    BucketInode alias = number == 0 ? null : files.get(number);
    return alias != null && isLinkedTo(alias, version) ? alias : null;
  }

  /** Creates the inode of a new file, to which its key leads while it has a pending upload. */
  public synchronized BucketInode create(
      String key, @Nullable PendingUpload pending, BucketInode.@Nullable CachedPosix posix) {
    return put(
        null,
        BucketInode.of(
                InodeNumbers.of(env.random().nextLong(), InodeNumbers.CREATED),
                new ObjectVersion(key, "", 0),
                env.now())
            .withPendingUpload(pending)
            .withPosix(posix));
  }

  public synchronized BucketInode update(long inode, UnaryOperator<BucketInode> change) {
    if (InodeNumbers.isDirectory(inode)) {
      return directories.update(inode, change);
    }
    BucketInode before = get(inode);
    return put(before, change.apply(before));
  }

  private BucketInode put(@Nullable BucketInode before, BucketInode node) {
    files.put(node);
    if (node.pendingUpload() != null && node.isLinked()) {
      pendingByKey.put(node.key(), node.inode());
    } else if (before != null) {
      pendingByKey.remove(before.key(), node.inode());
    }
    return node;
  }

  /** Changes a file, and makes lookups of the version that it then has return its inode. */
  public synchronized BucketInode install(long inode, UnaryOperator<BucketInode> change) {
    BucketInode before = get(inode);
    BucketInode node = change.apply(before).withAlias(inode);
    // The alias comes first, as it has no effect until the file has that version.
    long home = homeOf(node.version());
    if (home != inode) {
      BucketInode known = files.get(home);
      files.put(
          (known != null ? known : BucketInode.of(home, node.version(), node.modified()))
              .withAlias(inode));
    }
    rememberAlias(node);
    return put(before, node);
  }

  private void rememberAlias(BucketInode node) {
    if (openAliases.size() >= maxOpenAliases) {
      openAliases.values().retainAll(new HashSet<>(heldInodes.get()));
      maxOpenAliases = Math.max(MIN_ALIASES, 2 * openAliases.size());
    }
    openAliases.put(node.key(), node.inode());
  }

  /** Makes a file's key lead to it again after a take-over, and returns its inode. */
  public synchronized BucketInode resume(long inode) {
    BucketInode node = update(inode, UnaryOperator.identity());
    if (node.isLinked()) {
      rememberAlias(node);
    }
    return node;
  }

  public Optional<BucketInode> pendingAt(String key) {
    return Optional.ofNullable(pendingByKey.get(key)).flatMap(this::find);
  }

  /** Returns the files that are being written in this directory, at any depth. */
  public List<BucketInode> pendingUnder(String directory) {
    return pendingByKey.subMap(directory, directory + Character.MAX_VALUE).values().stream()
        .flatMap(inode -> find(inode).stream())
        .toList();
  }
}
