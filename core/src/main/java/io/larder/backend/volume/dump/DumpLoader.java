package io.larder.backend.volume.dump;

import static java.util.Objects.requireNonNull;

import io.larder.backend.volume.format.Acl;
import io.larder.backend.volume.format.InodeRecord;
import io.larder.backend.volume.format.Slice;
import io.larder.backend.volume.format.SliceRef;
import io.larder.backend.volume.format.SpaceUsage;
import io.larder.backend.volume.format.VolumeSettings;
import io.larder.backend.volume.format.VolumeTree;
import io.larder.backend.volume.meta.Incarnations;
import io.larder.backend.volume.meta.MetaEngine;
import io.larder.backend.volume.meta.MetaLoader;
import io.larder.backend.volume.meta.MetaReader;
import io.larder.backend.volume.meta.RecordWrite;
import io.larder.backend.volume.meta.VolumeCounter;
import io.larder.base.LarderException;
import io.larder.base.LongTable;
import io.larder.vfs.model.FileType;
import io.larder.vfs.model.Name;
import java.io.IOException;
import java.io.InputStream;
import java.util.EnumMap;
import java.util.HashMap;
import java.util.List;
import java.util.Map;
import java.util.Optional;
import java.util.function.UnaryOperator;
import org.jspecify.annotations.Nullable;
import org.slf4j.LoggerFactory;

/**
 * Turns a dump's nodes into the volume's records. It recounts link counts, references, statistics
 * and usage, because a dump of a volume in use may be inconsistent.
 */
final class DumpLoader implements DumpVisitor {
  private static final int SIZE = 0;
  private static final int REFERENCES = 1;

  private final MetaReader metadata;
  private final MetaLoader loader;
  private final UnaryOperator<VolumeSettings> completion;

  private final LongTable parents = new LongTable(1);
  private final LongTable slices = new LongTable(2);
  private final Map<Long, Map<Long, Long>> hardLinks = new HashMap<>();
  private final Map<Acl, Integer> acls = new HashMap<>();
  private final Map<Long, DumpFormat.Limits> quotas = new HashMap<>();
  private final Map<VolumeCounter, Long> counters = new EnumMap<>(VolumeCounter.class);
  private SpaceUsage total = SpaceUsage.ZERO;

  private long skippedInodes;
  private @Nullable VolumeSettings settings;

  /** {@code completion} checks the dump's settings, and adds the secrets that they lack. */
  DumpLoader(MetaEngine engine, UnaryOperator<VolumeSettings> completion) {
    this.metadata = engine.reader();
    this.completion = completion;
    // The bucket may have objects that are newer than the dump, and old clients may still upload
    // or delete some. No client, not even one of JuiceFS, may get their slice ids again.
    raise(VolumeCounter.SLICE, Incarnations.sliceIdsUsedBy(engine.time()));
    this.loader = engine.newLoader();
  }

  /** Leaves a gap in the inode numbers, for those that were handed out after the dump was made. */
  void skipInodes(long count) {
    skippedInodes = count;
  }

  /** Stores a further record with the dump's. */
  void add(RecordWrite write) {
    loader.add(write);
  }

  DumpReader.Result load(InputStream dump) throws IOException {
    boolean done = false;
    try {
      DumpReader.read(dump, this);
      finish(requireNonNull(settings));
      done = true;
      return new DumpReader.Result(settings, total.inodes());
    } finally {
      if (!done) {
        abort();
      }
    }
  }

  @Override
  public void settings(VolumeSettings dumped) {
    settings = completion.apply(dumped);
    Optional<String> why = settings.readOnlyBecause();
    if (why.isPresent()) {
      throw LarderException.unsupported(why.get() + " or load; use juicefs load");
    }
  }

  @Override
  public void counters(DumpFormat.Counters dumped) {
    raise(VolumeCounter.INODE, dumped.nextInodes() - 1);
    raise(VolumeCounter.SLICE, dumped.nextChunk() - 1);
    raise(VolumeCounter.SESSION, dumped.nextSession());
  }

  private void raise(VolumeCounter counter, long value) {
    counters.merge(counter, Math.max(0, value), Math::max);
  }

  @Override
  public void limit(long directory, DumpFormat.Limits limits) {
    quotas.put(directory, limits);
  }

  /** The top of a dump may be a subdirectory, which gets the number of the root. */
  @Override
  public Node top(long inode, DumpFormat.Attr attr) {
    attr.requireValid(null);
    return new LoadedNode(attr, inode, null, null);
  }

  /**
   * One entry of the dump. Each hard link repeats its whole node, and only the first occurrence is
   * loaded.
   */
  private final class LoadedNode implements Node {
    private final DumpFormat.Attr attr;
    private final FileType type;
    private final long inode;
    private final @Nullable LoadedNode directory;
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

    LoadedNode(
        DumpFormat.Attr attr, long inode, @Nullable LoadedNode directory, @Nullable Name name) {
      this.attr = attr;
      this.type = attr.fileType();
      this.inode = inode;
      this.directory = directory;
      this.parent = directory == null ? VolumeTree.ROOT : directory.inode;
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

    @Override
    public boolean wantsContents() {
      return !isRepeat;
    }

    @Override
    public Node child(Name childName, DumpFormat.Attr childAttr) {
      return new LoadedNode(childAttr, childAttr.inode(), this, childName);
    }

    @Override
    public void setTarget(byte[] target) {
      lengthBytes = target.length;
      loader.add(new RecordWrite.SetLinkTarget(inode, target));
    }

    @Override
    public void addXattr(DumpFormat.Xattr xattr) {
      loader.add(
          new RecordWrite.SetXattr(inode, xattr.nameBytes(), DumpFormat.unescape(xattr.value())));
    }

    @Override
    public void setAccessAcl(Acl acl) {
      accessAcl = idOf(acl);
    }

    @Override
    public void setDefaultAcl(Acl acl) {
      defaultAcl = idOf(acl);
    }

    @Override
    public void addChunk(DumpFormat.Chunk chunk) {
      List<Slice> records = chunk.records(inode, lengthBytes);
      if (records.isEmpty()) {
        return;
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

    private void addChild(LoadedNode child) {
      direct = direct.plus(child.own);
      beneath = beneath.plus(child.own).plus(child.beneath);
      subdirectories += child.type == FileType.DIRECTORY && !child.isRepeat ? 1 : 0;
    }

    @Override
    public void end() {
      store();
      if (directory != null) {
        directory.addChild(this);
      }
    }

    private void store() {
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

  /** Writes what could only be counted at the end, and then the settings. */
  private void finish(VolumeSettings completed) {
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
    counters.merge(VolumeCounter.INODE, skippedInodes, Long::sum);
    counters.forEach((counter, value) -> loader.add(new RecordWrite.SetCounter(counter, value)));
    loader.add(new RecordWrite.SetCounter(VolumeCounter.USED_SPACE, total.spaceBytes()));
    loader.add(new RecordWrite.SetCounter(VolumeCounter.USED_INODES, total.inodes()));
    loader.finish(completed);
  }

  /** Deletes what was written, so that the next attempt finds the database empty again. */
  private void abort() {
    try {
      loader.abort();
    } catch (LarderException e) {
      LoggerFactory.getLogger(DumpLoader.class)
          .warn("the next load will remove what this one has left: {}", e.getMessage());
    }
  }
}
