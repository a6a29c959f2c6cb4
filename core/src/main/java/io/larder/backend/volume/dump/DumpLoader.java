package io.larder.backend.volume.dump;

import static java.nio.charset.StandardCharsets.ISO_8859_1;
import static java.util.Objects.requireNonNull;

import io.larder.backend.volume.format.Acl;
import io.larder.backend.volume.format.InodeRecord;
import io.larder.backend.volume.format.Slice;
import io.larder.backend.volume.format.SliceRef;
import io.larder.backend.volume.format.SpaceUsage;
import io.larder.backend.volume.format.VolumeSettings;
import io.larder.backend.volume.format.VolumeTree;
import io.larder.backend.volume.meta.MetaEngine;
import io.larder.backend.volume.meta.MetaLoader;
import io.larder.backend.volume.meta.MetaReader;
import io.larder.backend.volume.meta.RecordWrite;
import io.larder.backend.volume.meta.VolumeCounter;
import io.larder.base.LarderException;
import io.larder.base.LongTable;
import io.larder.vfs.model.FileType;
import io.larder.vfs.model.Name;
import java.util.ArrayList;
import java.util.EnumMap;
import java.util.HashMap;
import java.util.Map;
import org.jspecify.annotations.Nullable;
import org.slf4j.LoggerFactory;

/**
 * Turns a dump's nodes into the volume's records. It recounts link counts, references, statistics
 * and usage, because a dump of a volume in use may be inconsistent.
 */
final class DumpLoader {
  private static final int SIZE = 0;
  private static final int REFERENCES = 1;

  private final MetaReader metadata;
  private final MetaLoader loader;

  private final LongTable parents = new LongTable(1);
  private final LongTable slices = new LongTable(2);
  private final Map<Long, Map<Long, Long>> hardLinks = new HashMap<>();
  private final Map<Acl, Integer> acls = new HashMap<>();
  private final Map<Long, DumpFormat.Limits> quotas = new HashMap<>();
  private final Map<VolumeCounter, Long> counters = new EnumMap<>(VolumeCounter.class);
  private SpaceUsage total = SpaceUsage.ZERO;

  DumpLoader(MetaEngine engine) {
    this.metadata = engine.reader();
    this.loader = engine.newLoader();
  }

  void raiseCounters(DumpFormat.Counters dumped) {
    raise(VolumeCounter.INODE, dumped.nextInodes() - 1);
    raise(VolumeCounter.SLICE, dumped.nextChunk() - 1);
    raise(VolumeCounter.SESSION, dumped.nextSession());
  }

  private void raise(VolumeCounter counter, long value) {
    counters.merge(counter, Math.max(0, value), Math::max);
  }

  void limit(long directory, DumpFormat.Limits limits) {
    quotas.put(directory, limits);
  }

  Node begin(DumpFormat.Attr attr, long top, long parent, @Nullable Name name) {
    if (attr.inode() <= 0 || attr.length() < 0 || (name != null && !isValid(name))) {
      throw LarderException.invalid(
          "the dump has an entry '" + name + "' with an invalid name, inode or length");
    }
    return new Node(attr, top != 0 ? top : attr.inode(), parent, name);
  }

  private static boolean isValid(Name name) {
    String bytes = new String(name.bytes(), ISO_8859_1);
    return bytes.matches("[^/\\x00]{1,255}") && !bytes.equals(".") && !bytes.equals("..");
  }

  /**
   * One entry of the dump. Each hard link repeats its whole node, and only the first occurrence is
   * loaded.
   */
  final class Node {
    private final DumpFormat.Attr attr;
    private final FileType type;
    private final long inode;
    private final long parent;
    private final @Nullable Name name;
    private final boolean isRepeat;
    private long lengthBytes;
    private int accessAcl;
    private int defaultAcl;
    private int subdirectories;
    private SpaceUsage own = SpaceUsage.ZERO;
    private SpaceUsage direct = SpaceUsage.ZERO;
    private SpaceUsage beneath = SpaceUsage.ZERO;

    private Node(DumpFormat.Attr attr, long inode, long parent, @Nullable Name name) {
      this.attr = attr;
      this.type = attr.fileType();
      this.inode = inode;
      this.parent = parent;
      this.name = name;
      this.isRepeat = !parents.add(inode);
      this.lengthBytes =
          type == FileType.DIRECTORY
              ? InodeRecord.DIRECTORY_BYTES
              : type == FileType.FILE ? attr.length() : 0;
      if (!isRepeat) {
        parents.set(inode, 0, parent);
      }
    }

    long inode() {
      return inode;
    }

    boolean isRepeat() {
      return isRepeat;
    }

    void setTarget(byte[] target) {
      lengthBytes = target.length;
      loader.add(new RecordWrite.SetLinkTarget(inode, target));
    }

    void addXattr(DumpFormat.Xattr xattr) {
      loader.add(
          new RecordWrite.SetXattr(inode, xattr.nameBytes(), DumpFormat.unescape(xattr.value())));
    }

    void setAccessAcl(Acl acl) {
      accessAcl = idOf(acl);
    }

    void setDefaultAcl(Acl acl) {
      defaultAcl = idOf(acl);
    }

    void addChunk(DumpFormat.Chunk chunk) {
      long bytesToEnd = lengthBytes - chunk.index() * Slice.CHUNK_BYTES;
      if (bytesToEnd <= 0 || chunk.slices() == null || chunk.slices().isEmpty()) {
        return;
      }
      var records =
          new ArrayList<>(
              chunk.slices().stream()
                  .map(piece -> Slice.decode(inode, piece.toSlice().encode()))
                  .toList());
      // If the file grew during the dump, hide the data past its length, which must read as zeros.
      if (Slice.overlay(records).stream().anyMatch(piece -> piece.end() > bytesToEnd)) {
        records.add(new Slice((int) bytesToEnd, 0, 0, 0, Slice.CHUNK_BYTES - (int) bytesToEnd));
      }
      for (Slice record : records) {
        if (record.id() != 0) {
          slices.set(record.id(), SIZE, record.size());
          slices.increment(record.id(), REFERENCES);
          raise(VolumeCounter.SLICE, record.id());
        }
      }
      loader.add(new RecordWrite.SetChunk(inode, chunk.index(), records));
    }

    void addChild(Node child) {
      direct = direct.plus(child.own);
      beneath = beneath.plus(child.own).plus(child.beneath);
      subdirectories += child.type == FileType.DIRECTORY && !child.isRepeat ? 1 : 0;
    }

    void end() {
      if (isRepeat && type == FileType.DIRECTORY) {
        // The directory was moved during the dump, and has been loaded at its first place.
        return;
      }
      int links =
          type != FileType.DIRECTORY ? 1 : inode >= VolumeTree.TRASH ? 2 : 2 + subdirectories;
      var record =
          new InodeRecord(
              attr.toAttributes(inode, links, lengthBytes, parent),
              accessAcl,
              defaultAcl,
              attr.flags(),
              attr.tier());
      own = SpaceUsage.of(record.attributes());
      if (name != null) {
        loader.add(new RecordWrite.SetEntry(parent, name, record));
      }
      if (isRepeat) {
        hardLinks
            .computeIfAbsent(inode, _ -> new HashMap<>(Map.of(parents.get(inode, 0), 1L)))
            .merge(parent, 1L, Long::sum);
        return;
      }
      loader.add(new RecordWrite.SetInode(record));
      total = name == null ? total : total.plus(own);
      raise(
          inode < VolumeTree.TRASH ? VolumeCounter.INODE : VolumeCounter.TRASH_DIRECTORY,
          inode < VolumeTree.TRASH ? inode : inode - VolumeTree.TRASH);
      if (type == FileType.DIRECTORY && inode != VolumeTree.TRASH) {
        endDirectory();
      }
    }

    private void endDirectory() {
      loader.add(new RecordWrite.SetStatistics(inode, direct));
      DumpFormat.Limits limits = quotas.get(attr.inode());
      if (limits != null) {
        loader.add(new RecordWrite.SetQuotaLimits(inode, limits.maxSpace(), limits.maxInodes()));
        loader.add(new RecordWrite.SetQuotaUsedSpace(inode, beneath.spaceBytes()));
        loader.add(new RecordWrite.SetQuotaUsedInodes(inode, beneath.inodes()));
      }
    }
  }

  private int idOf(Acl acl) {
    if (acls.putIfAbsent(acl, acls.size() + 1) == null) {
      loader.add(new RecordWrite.SetAcl(acls.size(), acl));
      raise(VolumeCounter.ACL, acls.size());
    }
    return requireNonNull(acls.get(acl));
  }

  /**
   * Writes what could only be counted at the end, and then the settings. Returns the number of
   * inodes.
   */
  long finish(VolumeSettings settings) {
    loader.flush(); // The inodes of hard links are read back below.
    hardLinks.forEach(
        (inode, byParent) -> {
          int links = byParent.values().stream().mapToInt(Long::intValue).sum();
          loader.add(new RecordWrite.SetInode(metadata.inodeRecord(inode).linked(links, 0)));
          loader.add(new RecordWrite.SetParents(inode, byParent));
        });
    slices
        .keys()
        .filter(id -> slices.get(id, REFERENCES) > 1)
        .forEach(
            id ->
                loader.add(
                    new RecordWrite.SetReferences(
                        new SliceRef(id, (int) slices.get(id, SIZE)), slices.get(id, REFERENCES))));
    counters.forEach((counter, value) -> loader.add(new RecordWrite.SetCounter(counter, value)));
    loader.add(new RecordWrite.SetCounter(VolumeCounter.USED_SPACE, total.spaceBytes()));
    loader.add(new RecordWrite.SetCounter(VolumeCounter.USED_INODES, total.inodes()));
    loader.finish(settings);
    return total.inodes();
  }

  /** Deletes what was written, so that the next attempt finds the database empty again. */
  void abort() {
    try {
      loader.abort();
    } catch (LarderException e) {
      LoggerFactory.getLogger(DumpLoader.class)
          .warn("empty the database before the next attempt: {}", e.getMessage());
    }
  }
}
