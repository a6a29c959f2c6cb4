package io.larder.backend.volume.check;

import io.larder.backend.volume.Volume;
import io.larder.backend.volume.format.InodeRecord;
import io.larder.backend.volume.format.Quota;
import io.larder.backend.volume.format.SpaceUsage;
import io.larder.backend.volume.format.VolumeTree;
import io.larder.backend.volume.meta.MetaReader;
import io.larder.backend.volume.meta.MetaScanner;
import io.larder.backend.volume.meta.RecordWrite;
import io.larder.backend.volume.meta.VolumeCounter;
import io.larder.base.LarderException;
import io.larder.base.LongTable;
import io.larder.base.Reason;
import io.larder.vfs.model.Attributes;
import io.larder.vfs.model.FileType;
import java.util.HashMap;
import java.util.List;
import java.util.Map;
import java.util.Optional;
import java.util.TreeMap;
import java.util.function.Consumer;

/**
 * Walks the tree, and compares what it counts with the stored link counts, parents, statistics,
 * quotas and counters.
 */
final class TreeCheck {
  private record HardLinks(String path, InodeRecord node, Map<Long, Long> byParent) {}

  private final MetaScanner scanner;
  private final MetaReader metadata;
  private final boolean keepsStatistics;
  private final Map<Long, Quota> quotas;
  private final Consumer<Problem> report;
  private final LongTable seen = new LongTable(0);
  private final Map<Long, HardLinks> linked = new HashMap<>();
  private SpaceUsage volume = SpaceUsage.ZERO;
  private long highestInode;

  TreeCheck(Volume volume, Consumer<Problem> report) {
    this.scanner = volume.engine().scanner();
    this.metadata = volume.metadata();
    this.keepsStatistics = volume.settings().hasDirectoryStatistics();
    this.quotas = metadata.quotas();
    this.report = report;
  }

  /** Returns the number of inodes. */
  long run() {
    seen.add(VolumeTree.ROOT);
    seen.add(VolumeTree.TRASH);
    walk("", metadata.inodeRecord(VolumeTree.ROOT), 0);
    metadata.find(VolumeTree.TRASH).ifPresent(trash -> walk("/.trash", trash, 0));
    for (long clone : scanner.detachedDirectories()) {
      metadata
          .find(clone)
          .filter(this::count)
          .ifPresent(top -> walk("(an unfinished clone)", top, 0));
    }
    linked.values().forEach(this::checkHardLinks);
    scanner.forEachUnlinkedFile(inode -> metadata.find(inode).ifPresent(this::count));
    scanner.forEachInode(this::checkReached);
    MetaReader.Totals totals = metadata.totals();
    compare(
        "the volume's used space",
        totals.usedBytes(),
        volume.spaceBytes(),
        new RecordWrite.SetCounter(VolumeCounter.USED_SPACE, volume.spaceBytes()));
    compare(
        "the volume's number of inodes",
        totals.inodes(),
        volume.inodes(),
        new RecordWrite.SetCounter(VolumeCounter.USED_INODES, volume.inodes()));
    Fsck.checkCounter(scanner, VolumeCounter.INODE, highestInode, report);
    return volume.inodes();
  }

  /** Returns false if the inode was counted before. */
  private boolean count(InodeRecord node) {
    long inode = node.attributes().inode();
    if (!seen.add(inode)) {
      return false;
    }
    volume = volume.plus(SpaceUsage.of(node.attributes()));
    highestInode = inode < VolumeTree.TRASH ? Math.max(highestInode, inode) : highestInode;
    return true;
  }

  private void checkReached(long inode) {
    if (!seen.contains(inode) && metadata.find(inode).filter(this::count).isPresent()) {
      report.accept(Problem.of("inode " + inode + " is in no directory"));
    }
  }

  /** The usage of one directory's direct entries, and of everything beneath its subdirectories. */
  private static final class Sums {
    SpaceUsage direct = SpaceUsage.ZERO;
    SpaceUsage beneath = SpaceUsage.ZERO;
    int subdirectories;
  }

  private SpaceUsage walk(String path, InodeRecord directory, int depth) {
    if (depth > VolumeTree.MAX_DEPTH) {
      throw new LarderException(
          Reason.CORRUPT, "directories are nested more than " + VolumeTree.MAX_DEPTH + " deep");
    }
    Attributes self = directory.attributes();
    var sums = new Sums();
    metadata.forEachPage(
        self.inode(),
        page ->
            page.forEach(
                child -> visit(path + "/" + child.name(), self.inode(), child, sums, depth)));
    String shown = path.isEmpty() ? "/" : path;
    if (self.inode() < VolumeTree.TRASH) {
      compare(
          "the link count of " + shown,
          self.links(),
          2L + sums.subdirectories,
          new RecordWrite.SetInode(directory.linked(2 + sums.subdirectories, self.parent())));
    }
    SpaceUsage beneath = sums.direct.plus(sums.beneath);
    if (keepsStatistics && self.inode() != VolumeTree.TRASH) {
      checkStatistics(shown, self.inode(), sums.direct);
      Quota quota = quotas.get(self.inode());
      if (quota != null) {
        compare(
            "the space under the quota of " + shown,
            quota.usedBytes(),
            beneath.spaceBytes(),
            new RecordWrite.SetQuotaUsedSpace(self.inode(), beneath.spaceBytes()));
        compare(
            "the number of inodes under the quota of " + shown,
            quota.usedInodes(),
            beneath.inodes(),
            new RecordWrite.SetQuotaUsedInodes(self.inode(), beneath.inodes()));
      }
    }
    return beneath;
  }

  private void visit(String path, long parent, MetaReader.Child child, Sums sums, int depth) {
    if (child.node().isEmpty()) {
      report.accept(Problem.of(path + " names inode " + child.inode() + ", which does not exist"));
      return;
    }
    InodeRecord node = child.node().get();
    Attributes stat = node.attributes();
    boolean isFirst = count(node);
    sums.direct = sums.direct.plus(SpaceUsage.of(stat));
    compare(
        "the type in the entry " + path,
        child.typeNumber(),
        InodeRecord.numberOf(stat.type()),
        new RecordWrite.SetEntry(parent, child.name(), node));
    if (stat.type() == FileType.DIRECTORY) {
      sums.subdirectories++;
      if (!isFirst) {
        report.accept(Problem.of("the directory " + path + " is in the tree twice"));
        return;
      }
      compare(
          "the parent of " + path,
          stat.parent(),
          parent,
          new RecordWrite.SetInode(node.linked(stat.links(), parent)));
      sums.beneath =
          sums.beneath.plus(
              walk(
                  path,
                  stat.parent() == parent ? node : node.linked(stat.links(), parent),
                  depth + 1));
    } else if (!isFirst || stat.links() != 1 || stat.parent() != parent) {
      // If the node was seen before and is not in this map, it looked as if it had one link. That
      // first link was then in its recorded parent.
      linked
          .computeIfAbsent(
              stat.inode(),
              _ ->
                  new HardLinks(
                      path, node, new TreeMap<>(isFirst ? Map.of() : Map.of(stat.parent(), 1L))))
          .byParent()
          .merge(parent, 1L, Long::sum);
    }
    if (stat.type() == FileType.SYMLINK && !scanner.hasLinkTarget(stat.inode())) {
      report.accept(Problem.of("the symbolic link " + path + " has no target"));
    }
  }

  private void checkHardLinks(HardLinks found) {
    Attributes stat = found.node().attributes();
    int links = found.byParent().values().stream().mapToInt(Long::intValue).sum();
    Map<Long, Long> recorded =
        stat.parent() == 0 ? metadata.parents(stat.inode()) : Map.of(stat.parent(), 1L);
    if (links != stat.links() || !recorded.equals(found.byParent())) {
      List<RecordWrite> repair =
          List.of(
              new RecordWrite.SetParents(stat.inode(), found.byParent()),
              new RecordWrite.SetInode(found.node().linked(links, 0)));
      report.accept(
          new Problem(
              links != stat.links()
                  ? "the link count of "
                      + found.path()
                      + " is "
                      + stat.links()
                      + ", and should be "
                      + links
                  : "the parents of "
                      + found.path()
                      + " are "
                      + recorded
                      + ", and should be "
                      + found.byParent(),
              repair));
    }
  }

  /**
   * Missing statistics are unknown rather than wrong. They are counted when they are next needed.
   */
  private void checkStatistics(String path, long inode, SpaceUsage counted) {
    Optional<SpaceUsage> stored = scanner.directoryStatistics(inode);
    if (stored.isPresent() && !stored.get().equals(counted)) {
      report.accept(
          Problem.of(
              "the length, space and entries of "
                  + path
                  + " are "
                  + stored.get().amounts()
                  + ", and should be "
                  + counted.amounts(),
              new RecordWrite.SetStatistics(inode, counted)));
    }
  }

  private void compare(String what, long stored, long counted, RecordWrite repair) {
    if (stored != counted) {
      report.accept(Problem.of(what + " is " + stored + ", and should be " + counted, repair));
    }
  }
}
