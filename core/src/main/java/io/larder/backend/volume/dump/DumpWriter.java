package io.larder.backend.volume.dump;

import static java.nio.charset.StandardCharsets.UTF_8;
import static java.util.Objects.requireNonNull;

import com.google.gson.stream.JsonWriter;
import io.larder.backend.volume.Volume;
import io.larder.backend.volume.format.Acl;
import io.larder.backend.volume.format.InodeRecord;
import io.larder.backend.volume.format.Slice;
import io.larder.backend.volume.format.VolumeSettings;
import io.larder.backend.volume.format.VolumeTree;
import io.larder.backend.volume.meta.MetaReader;
import io.larder.backend.volume.meta.MetaScanner;
import io.larder.backend.volume.meta.VolumeCounter;
import io.larder.base.LarderException;
import io.larder.base.Reason;
import io.larder.vfs.model.Attributes;
import io.larder.vfs.model.FileType;
import java.io.BufferedWriter;
import java.io.IOException;
import java.io.OutputStream;
import java.io.OutputStreamWriter;
import java.io.UncheckedIOException;
import java.io.Writer;
import java.util.ArrayDeque;
import java.util.ArrayList;
import java.util.Deque;
import java.util.Iterator;
import java.util.List;
import java.util.Map;
import java.util.Optional;
import java.util.TreeMap;
import java.util.function.ToLongFunction;

/**
 * Writes a volume's metadata as JuiceFS's JSON. It holds at most one page of each open directory in
 * memory. It takes no snapshot, so an entry that is moved meanwhile may appear twice or not at all.
 */
public final class DumpWriter {

  /** The approximate heap size of an entry that is waiting to be written. */
  private static final long BYTES_PER_ENTRY = 512;

  /**
   * A directory that is being written: its remaining pages, and the subdirectories of its current
   * page that are still to do.
   */
  private record OpenDirectory(
      Iterator<List<MetaReader.Child>> pages, Deque<MetaReader.Child> directories) {}

  private final Deque<OpenDirectory> open = new ArrayDeque<>();
  private final MetaScanner scanner;
  private final MetaReader metadata;
  private final JsonWriter json;
  private long entries;

  private DumpWriter(Volume volume, Writer out) {
    this.scanner = volume.engine().scanner();
    this.metadata = volume.metadata();
    this.json = new JsonWriter(out);
    json.setIndent(" ");
  }

  /** Returns the number of entries. */
  public static long write(Volume volume, boolean withSecrets, OutputStream to) throws IOException {
    VolumeSettings settings = volume.settings();
    settings
        .readOnlyBecause()
        .ifPresent(
            why -> {
              throw LarderException.unsupported(why + " or dump; use juicefs dump");
            });
    String generation = volume.incarnations().check().id().generation();
    var out = new BufferedWriter(new OutputStreamWriter(to, UTF_8), 1 << 16);
    var writer = new DumpWriter(volume, out);
    try {
      writer.writeAll(withSecrets ? settings : settings.withoutSecrets());
    } catch (UncheckedIOException e) {
      throw requireNonNull(e.getCause());
    }
    // If the database was emptied meanwhile, the dump is incomplete although it is well formed.
    // Fail before closing it.
    if (!volume.engine().settings().read().uuid().equals(settings.uuid())) {
      throw new LarderException(
          Reason.WRONG_VOLUME,
          volume.engine().describe() + " came to hold another volume during the dump");
    }
    if (!generation.isEmpty()
        && !generation.equals(volume.incarnations().check().id().generation())) {
      throw new LarderException(
          Reason.WRONG_VOLUME,
          volume.engine().describe() + " was emptied and loaded during the dump");
    }
    writer.json.endObject();
    out.write('\n');
    out.flush();
    return writer.entries;
  }

  private void writeAll(VolumeSettings settings) throws IOException {
    Map<VolumeCounter, Long> stored = scanner.counters(VolumeCounter.values());
    ToLongFunction<VolumeCounter> counter = which -> requireNonNull(stored.get(which));
    var quotas = new TreeMap<Long, DumpFormat.Limits>();
    metadata
        .quotas()
        .forEach(
            (inode, quota) ->
                quotas.put(inode, new DumpFormat.Limits(quota.maxBytes(), quota.maxInodes())));
    json.beginObject().name("Setting").jsonValue(settings.toJson());
    field(
        "Counters",
        new DumpFormat.Counters(
            counter.applyAsLong(VolumeCounter.USED_SPACE),
            counter.applyAsLong(VolumeCounter.USED_INODES),
            counter.applyAsLong(VolumeCounter.INODE) + 1,
            counter.applyAsLong(VolumeCounter.SLICE) + 1,
            counter.applyAsLong(VolumeCounter.SESSION),
            counter.applyAsLong(VolumeCounter.TRASH_DIRECTORY)));
    field("Sustained", List.of());
    field("DelFiles", List.of());
    field("Quotas", quotas);
    writeTop("FSTree", Optional.of(metadata.inodeRecord(VolumeTree.ROOT)));
    writeTop("Trash", metadata.find(VolumeTree.TRASH));
  }

  private void writeTop(String name, Optional<InodeRecord> top) throws IOException {
    if (top.isPresent()) {
      json.name(name);
      writeNode(top.get(), scanner.contentsOf(List.of(top.get().attributes())).getFirst());
      while (!open.isEmpty()) {
        step(open.getLast());
      }
    }
  }

  /**
   * Writes the next part of a directory. The walk does not recurse, because a tree may be deeper
   * than the stack allows.
   */
  private void step(OpenDirectory directory) throws IOException {
    if (!directory.directories().isEmpty()) {
      writeEntries(List.of(directory.directories().removeFirst()));
    } else if (directory.pages().hasNext()) {
      var others = new ArrayList<MetaReader.Child>();
      for (MetaReader.Child child : directory.pages().next()) {
        child
            .node()
            .ifPresent(
                node ->
                    (node.attributes().type() == FileType.DIRECTORY
                            ? directory.directories()
                            : others)
                        .add(child));
      }
      if (!others.isEmpty()) {
        writeEntries(others);
      }
    } else {
      open.removeLast();
      json.endObject().endObject();
    }
  }

  private void enter(long directory) throws IOException {
    if (open.size() > VolumeTree.MAX_DEPTH) {
      throw new LarderException(
          Reason.CORRUPT, "directories are nested more than " + VolumeTree.MAX_DEPTH + " deep");
    }
    long held =
        open.stream()
            .mapToLong(
                above ->
                    above.directories().size()
                        + (above.pages().hasNext() ? MetaReader.PAGE_ENTRIES / 4 : 0))
            .sum();
    if (held * BYTES_PER_ENTRY > Runtime.getRuntime().maxMemory() / 4) {
      throw new LarderException(
          Reason.TOO_LARGE,
          "too many large directories lie within each other for this process's memory");
    }
    json.name("entries").beginObject();
    open.addLast(new OpenDirectory(metadata.pagesOf(directory), new ArrayDeque<>()));
  }

  private void field(String name, Object value) throws IOException {
    json.name(name).jsonValue(DumpFormat.GSON.toJson(value));
  }

  /**
   * Writes a node. A directory's JSON object is left open, and {@link #step} fills and closes it.
   */
  private void writeNode(InodeRecord node, MetaScanner.NodeContents contents) throws IOException {
    Attributes stat = node.attributes();
    json.beginObject();
    field("attr", DumpFormat.Attr.of(node));
    if (stat.type() == FileType.SYMLINK) {
      json.name("symlink").value(DumpFormat.escape(contents.linkTarget()));
    }
    writeXattrs(contents);
    writeAcl("posix_acl_access", node.accessAcl());
    writeAcl("posix_acl_default", node.defaultAcl());
    if (stat.type() == FileType.FILE && stat.lengthBytes() > 0) {
      writeChunks(stat, contents);
    } else if (stat.type() == FileType.DIRECTORY) {
      enter(stat.inode());
      return;
    }
    json.endObject();
  }

  private void writeXattrs(MetaScanner.NodeContents contents) throws IOException {
    if (contents.hasXattrs()) {
      json.name("xattrs").beginArray();
      contents.forEachXattr(this::writeXattr);
      json.endArray();
    }
  }

  private void writeXattr(byte[] name, byte[] value) {
    try {
      json.jsonValue(DumpFormat.GSON.toJson(DumpFormat.Xattr.of(name, value)));
    } catch (IOException e) {
      throw new UncheckedIOException(e);
    }
  }

  private void writeAcl(String name, int id) throws IOException {
    Optional<Acl> acl = metadata.acl(id);
    if (acl.isPresent()) {
      field(name, acl.get());
    }
  }

  private void writeChunks(Attributes file, MetaScanner.NodeContents contents) throws IOException {
    json.name("chunks").beginArray();
    for (var indexes = metadata.chunkIndexes(file.inode(), file.lengthBytes()).iterator();
        indexes.hasNext(); ) {
      long index = indexes.nextLong();
      List<Slice> records =
          index == 0 ? contents.firstChunk() : scanner.chunkRecords(file.inode(), index);
      if (!records.isEmpty()) {
        json.jsonValue(
            DumpFormat.GSON.toJson(
                new DumpFormat.Chunk(index, records.stream().map(DumpFormat.Piece::of).toList())));
      }
    }
    json.endArray();
  }

  /**
   * Writes either one directory, or any number of other entries. A batch whose contents are too
   * large to read at once is split in half.
   */
  private void writeEntries(List<MetaReader.Child> children) throws IOException {
    List<InodeRecord> nodes = children.stream().map(child -> child.node().orElseThrow()).toList();
    List<MetaScanner.NodeContents> contents;
    try {
      contents = scanner.contentsOf(nodes.stream().map(InodeRecord::attributes).toList());
    } catch (LarderException e) {
      if (e.reason() != Reason.TOO_LARGE || children.size() == 1) {
        throw e;
      }
      writeEntries(children.subList(0, children.size() / 2));
      writeEntries(children.subList(children.size() / 2, children.size()));
      return;
    }
    for (int i = 0; i < nodes.size(); i++) {
      json.name(DumpFormat.escape(children.get(i).name().bytes()));
      writeNode(nodes.get(i), contents.get(i));
      entries++;
    }
  }
}
