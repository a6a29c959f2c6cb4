package io.larder.backend.volume.meta;

import io.larder.backend.volume.format.Acl;
import io.larder.backend.volume.format.InodeRecord;
import io.larder.backend.volume.format.Quota;
import io.larder.backend.volume.format.Slice;
import io.larder.backend.volume.format.SliceRef;
import io.larder.backend.volume.format.SpaceUsage;
import io.larder.backend.volume.format.VolumeTree;
import io.larder.base.LarderException;
import io.larder.base.Reason;
import io.larder.vfs.model.Attributes;
import io.larder.vfs.model.DirPage;
import io.larder.vfs.model.FileType;
import io.larder.vfs.model.Name;
import java.util.ArrayDeque;
import java.util.ArrayList;
import java.util.Iterator;
import java.util.List;
import java.util.Map;
import java.util.Optional;
import java.util.SortedMap;
import java.util.function.Consumer;
import java.util.stream.LongStream;

/**
 * Reads a volume's tree. The default methods hold the logic that is the same for all engines.
 *
 * <p>{@link #lookup}, {@link #find} and {@link #chunks} are on a mount's hot path, and an engine
 * should answer each in one round trip.
 */
public interface MetaReader {
  /** The approximate number of entries in one page of a listing. */
  int PAGE_ENTRIES = 1000;

  /** Up to this many chunks, trying every index is cheaper than asking which chunks are stored. */
  long MAX_CHUNKS_TO_TRY = 100_000;

  /**
   * A file's attributes and one chunk's records, read at the same instant, so that the length and
   * the contents agree.
   *
   * @param records the records, oldest first
   * @param incarnation the incarnation in which they were read
   */
  record Chunk(Attributes attributes, List<Slice> records, Incarnations.Id incarnation) {}

  /** The space and the number of inodes that the whole volume uses. */
  record Totals(long usedBytes, long inodes) {}

  /**
   * A directory entry as it is stored.
   *
   * @param typeNumber the type in the entry itself; see {@link InodeRecord#numberOf}
   * @param node empty if the inode does not exist, for example because it was just deleted
   */
  record Child(Name name, long inode, int typeNumber, Optional<InodeRecord> node) {}

  /** Returns the failure for an inode that does not exist. */
  static LarderException noSuchInode(long inode) {
    return new LarderException(Reason.NO_SUCH_ENTRY, "inode " + inode + " no longer exists");
  }

  Optional<Attributes> lookup(long directory, Name name);

  Optional<InodeRecord> find(long inode);

  /** Fails with {@code NO_SUCH_ENTRY} if the inode does not exist. */
  default InodeRecord inodeRecord(long inode) {
    return find(inode).orElseThrow(() -> noSuchInode(inode));
  }

  /** Fails with {@code NO_SUCH_ENTRY} if the inode does not exist. */
  default Attributes attributes(long inode) {
    return inodeRecord(inode).attributes();
  }

  /**
   * Returns one page of a listing, which begins at {@link DirPage#START}. Every entry that exists
   * throughout the listing appears, and one may appear twice if the directory shrinks. Fails with
   * {@code CURSOR_LOST} if a restart or a failover has invalidated the cursor.
   */
  DirPage list(long directory, String cursor);

  /** Lists a directory lazily, a page at a time. A page repeats no entry of the previous page. */
  Iterator<List<Child>> pagesOf(long directory);

  default void forEachPage(long directory, Consumer<List<Child>> visitor) {
    pagesOf(directory).forEachRemaining(visitor);
  }

  boolean hasEntries(long directory);

  /** Walks the tree beneath a directory and adds up its usage. Each hard link counts separately. */
  default SpaceUsage measure(long top) {
    SpaceUsage[] total = {SpaceUsage.ZERO};
    var directories = new ArrayDeque<>(List.of(top));
    while (!directories.isEmpty()) {
      forEachPage(
          directories.pop(),
          page -> {
            for (Child child : page) {
              child
                  .node()
                  .map(InodeRecord::attributes)
                  .ifPresent(
                      node -> {
                        total[0] = total[0].plus(SpaceUsage.of(node));
                        if (node.type() == FileType.DIRECTORY && node.inode() != top) {
                          directories.push(node.inode());
                        }
                      });
            }
          });
    }
    return total[0];
  }

  /** Reads the chunk with this index of each of the files. Files that do not exist are left out. */
  List<Chunk> chunks(List<Long> inodes, long index);

  /** Fails with {@code NO_SUCH_ENTRY} if the file does not exist. */
  default Chunk chunk(long inode, long index) {
    List<Chunk> found = chunks(List.of(inode), index);
    if (found.isEmpty()) {
      throw noSuchInode(inode);
    }
    return found.getFirst();
  }

  /**
   * Returns the indexes of the chunks that a file of this length may have. A huge file consists
   * mostly of holes, so for it only the stored chunks are returned.
   */
  default LongStream chunkIndexes(long inode, long lengthBytes) {
    long count = Math.ceilDiv(lengthBytes, Slice.CHUNK_BYTES);
    return count <= MAX_CHUNKS_TO_TRY
        ? LongStream.range(0, count)
        : storedChunks(inode).filter(index -> index < count);
  }

  /** Returns the indexes of a file's stored chunks, in order. This may scan the whole database. */
  LongStream storedChunks(long inode);

  /** Whether more than one record refers to the slice. */
  boolean isShared(SliceRef slice);

  /** Fails with {@code NO_SUCH_ENTRY} if the symbolic link does not exist. */
  byte[] linkTarget(long inode);

  /** Returns the directories that hold a hard-linked inode, with the number of links in each. */
  Map<Long, Long> parents(long inode);

  /** Reads an extended attribute other than an ACL. */
  Optional<byte[]> storedXattr(long inode, Name name);

  /**
   * Lists the extended attributes other than ACLs. Fails with {@code TOO_LARGE} if the names exceed
   * the kernel's limit.
   */
  List<Name> storedXattrNames(long inode);

  /** Reads an extended attribute as Linux shows it, which includes the two ACLs. */
  default Optional<byte[]> xattr(long inode, Name name) {
    if (!Acl.isAcl(name)) {
      return storedXattr(inode, name);
    }
    InodeRecord stored = inodeRecord(inode);
    return acl(name.equals(Acl.ACCESS) ? stored.accessAcl() : stored.defaultAcl())
        .map(Acl::toXattr);
  }

  /** Lists the extended attributes, and with {@code withAcls} also the ACLs that the inode has. */
  default List<Name> xattrNames(long inode, boolean withAcls) {
    var names = new ArrayList<>(storedXattrNames(inode));
    if (withAcls) {
      InodeRecord stored = inodeRecord(inode);
      if (stored.accessAcl() != 0) {
        names.add(Acl.ACCESS);
      }
      if (stored.defaultAcl() != 0) {
        names.add(Acl.DEFAULT);
      }
    }
    return names;
  }

  /** Returns empty for the id 0, which means "no ACL". */
  Optional<Acl> acl(int id);

  Totals totals();

  /** Whether any directory has a quota. */
  boolean hasQuotas();

  Optional<Quota> quota(long directory);

  /** Returns all quotas, by the inode of their directory. */
  SortedMap<Long, Quota> quotas();

  /** Returns the quotas that limit an inode, the nearest first. */
  default List<Quota> quotasOver(long inode) {
    var quotas = new ArrayList<Quota>();
    long at = hasQuotas() ? inode : 0;
    for (int depth = 0; at != 0 && at < VolumeTree.TRASH && depth < VolumeTree.MAX_DEPTH; depth++) {
      quota(at).ifPresent(quotas::add);
      at = at == VolumeTree.ROOT ? 0 : attributes(at).parent();
    }
    return quotas;
  }
}
