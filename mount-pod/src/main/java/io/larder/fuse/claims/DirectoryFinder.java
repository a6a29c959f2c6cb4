package io.larder.fuse.claims;

import io.larder.base.LarderException;
import io.larder.handover.claims.Claim;
import io.larder.vfs.spi.MetadataReader;
import java.util.ArrayList;
import java.util.List;
import java.util.Set;
import java.util.concurrent.atomic.AtomicReferenceArray;
import java.util.stream.Collectors;
import org.jspecify.annotations.Nullable;

/**
 * Finds the claim directory that an inode lies in, by walking up its parents. The results are
 * cached. Someone may move a directory to another claim, so an instance is used only for a while.
 */
final class DirectoryFinder {
  /** The inode lies in no claim directory, or has several links, or has been deleted. */
  static final long NONE = 0;

  static final long NOT_CACHED = -1;

  private static final int CELLS = 1 << 12;
  private static final int MAX_DEPTH = 4096;

  private record Entry(long inode, long claimDirectory) {}

  private final MetadataReader metadata;
  private final Set<Long> claimDirectories;
  private final AtomicReferenceArray<@Nullable Entry> cells = new AtomicReferenceArray<>(CELLS);

  DirectoryFinder(MetadataReader metadata, List<Claim> claims) {
    this.metadata = metadata;
    this.claimDirectories =
        claims.stream()
            .map(Claim::directoryInode)
            .filter(inode -> inode != NONE)
            .collect(Collectors.toUnmodifiableSet());
  }

  /** Never blocks, and may return {@link #NOT_CACHED}. */
  long cached(long inode) {
    if (claimDirectories.isEmpty()) {
      return NONE;
    }
    Entry entry = cells.get(cellOf(inode));
    return entry != null && entry.inode() == inode ? entry.claimDirectory() : NOT_CACHED;
  }

  /** May wait for the metadata engine. */
  long find(long inode) {
    var walked = new ArrayList<Long>();
    long found = cached(inode);
    try {
      for (long at = inode; found == NOT_CACHED; ) {
        walked.add(at);
        if (claimDirectories.contains(at)) {
          found = at;
        } else if (at == 0 || at == metadata.root() || walked.size() > MAX_DEPTH) {
          found = NONE;
        } else {
          at = metadata.attributes(at).parent();
          found = cached(at);
        }
      }
    } catch (LarderException e) {
      return NONE;
    }
    for (long each : walked) {
      cells.set(cellOf(each), new Entry(each, found));
    }
    return found;
  }

  private static int cellOf(long inode) {
    return (int) inode & (CELLS - 1);
  }
}
