package io.larder.backend.volume.dump;

import static java.nio.charset.StandardCharsets.UTF_8;
import static java.util.Objects.requireNonNull;

import com.google.gson.JsonObject;
import com.google.gson.JsonParseException;
import com.google.gson.stream.JsonReader;
import com.google.gson.stream.JsonToken;
import com.google.gson.stream.MalformedJsonException;
import io.larder.backend.volume.format.Acl;
import io.larder.backend.volume.format.VolumeSettings;
import io.larder.backend.volume.format.VolumeTree;
import io.larder.backend.volume.meta.MetaEngine;
import io.larder.base.LarderException;
import io.larder.vfs.model.Name;
import java.io.BufferedInputStream;
import java.io.EOFException;
import java.io.FilterReader;
import java.io.IOException;
import java.io.InputStream;
import java.io.InputStreamReader;
import java.io.Reader;
import java.nio.charset.CharacterCodingException;
import java.nio.charset.Charset;
import java.nio.charset.StandardCharsets;
import java.time.DateTimeException;
import java.util.Arrays;
import java.util.HexFormat;
import java.util.List;
import java.util.function.UnaryOperator;
import java.util.zip.GZIPInputStream;
import java.util.zip.ZipException;

/** Parses a plain or gzipped dump as a stream, and passes its parts to a {@link DumpVisitor}. */
public final class DumpReader {
  private final JsonReader json;
  private final DumpVisitor visitor;

  private DumpReader(JsonReader json, DumpVisitor visitor) {
    this.json = json;
    this.visitor = visitor;
    json.setNestingLimit(2 * VolumeTree.MAX_DEPTH + 16);
  }

  /** The loaded volume's settings and number of inodes. */
  public record Result(VolumeSettings settings, long inodes) {}

  /**
   * Loads a dump into an empty database. The database becomes a volume only at the very end, and is
   * emptied again if anything fails.
   *
   * @param completion adds the secrets that the dump's settings lack
   */
  public static Result load(
      MetaEngine engine, InputStream dump, UnaryOperator<VolumeSettings> completion)
      throws IOException {
    return new DumpLoader(engine, completion).load(dump);
  }

  /** Reads a whole dump, and fails with the cause if it is damaged or incomplete. */
  static void read(InputStream dump, DumpVisitor visitor) throws IOException {
    EndTrackingReader text = null;
    try {
      text = new EndTrackingReader(textOf(dump));
      new DumpReader(new JsonReader(text), visitor).readAll();
    } catch (EOFException e) {
      throw LarderException.invalid("the dump is cut short");
    } catch (MalformedJsonException
        | ZipException
        | CharacterCodingException
        | JsonParseException
        | IllegalStateException
        | NumberFormatException
        | DateTimeException e) {
      boolean isTruncated =
          (text != null && text.hasReachedEnd) || e.getCause() instanceof EOFException;
      throw LarderException.invalid(
          isTruncated
              ? "the dump is cut short"
              : "the file is not a dump in JSON form, or is damaged: "
                  + LarderException.describe(e));
    }
  }

  private static Reader textOf(InputStream stored) throws IOException {
    InputStream in = new BufferedInputStream(stored);
    if (startOf(in).equals("1f8b")) {
      in = new BufferedInputStream(new GZIPInputStream(in, 1 << 16));
    }
    // A Windows shell saves redirected output as UTF-16.
    Charset charset =
        List.of("fffe", "feff").contains(startOf(in)) ? StandardCharsets.UTF_16 : UTF_8;
    return new InputStreamReader(in, charset.newDecoder());
  }

  private static String startOf(InputStream in) throws IOException {
    in.mark(2);
    String start = HexFormat.of().formatHex(in.readNBytes(2));
    in.reset();
    return start;
  }

  private void readAll() throws IOException {
    boolean hasSettings = false;
    boolean hasTree = false;
    json.beginObject();
    while (json.hasNext()) {
      String name = json.nextName();
      switch (json.peek() == JsonToken.NULL ? "" : name) {
        case "Setting" -> {
          visitor.settings(VolumeSettings.parse(next(JsonObject.class).toString()));
          hasSettings = true;
        }
        case "Counters" -> visitor.counters(next(DumpFormat.Counters.class));
        case "Quotas" ->
            next(JsonObject.class)
                .asMap()
                .forEach(
                    (inode, limits) ->
                        visitor.limit(
                            Long.parseLong(inode),
                            DumpFormat.GSON.fromJson(limits, DumpFormat.Limits.class)));
        case "FSTree" -> {
          readNode(visitor.top(VolumeTree.ROOT, beginNode()));
          hasTree = true;
        }
        case "Trash" -> readNode(visitor.top(VolumeTree.TRASH, beginNode()));
        default -> json.skipValue();
      }
    }
    json.endObject();
    // Read to the end, so that a gzipped file's checksum is verified.
    var _ = json.peek();
    if (!hasSettings || !hasTree) {
      throw LarderException.invalid("the file is not a dump: it has no 'Setting' or no 'FSTree'");
    }
  }

  private DumpFormat.Attr beginNode() throws IOException {
    json.beginObject();
    if (!json.nextName().equals("attr")) {
      throw new MalformedJsonException("an entry does not begin with 'attr'");
    }
    return next(DumpFormat.Attr.class);
  }

  /** Reads the rest of a node, and everything beneath it. */
  private void readNode(DumpVisitor.Node node) throws IOException {
    while (json.hasNext()) {
      String field = json.nextName();
      switch (!node.wantsContents() || json.peek() == JsonToken.NULL ? "" : field) {
        case "symlink" -> node.setTarget(DumpFormat.unescape(json.nextString()));
        case "xattrs" -> Arrays.stream(next(DumpFormat.Xattr[].class)).forEach(node::addXattr);
        case "posix_acl_access" -> node.setAccessAcl(next(Acl.class));
        case "posix_acl_default" -> node.setDefaultAcl(next(Acl.class));
        case "chunks" -> {
          json.beginArray();
          while (json.hasNext()) {
            node.addChunk(next(DumpFormat.Chunk.class));
          }
          json.endArray();
        }
        case "entries" -> {
          json.beginObject();
          while (json.hasNext()) {
            var name = new Name(DumpFormat.unescape(json.nextName()));
            DumpFormat.Attr attr = beginNode();
            attr.requireValid(name);
            readNode(node.child(name, attr));
          }
          json.endObject();
        }
        default -> json.skipValue();
      }
    }
    json.endObject();
    node.end();
  }

  private <T> T next(Class<T> type) throws IOException {
    // Gson would return null both for a JSON null and at the end of the input.
    if (json.peek() == JsonToken.NULL) {
      throw new MalformedJsonException("a value is null at " + json.getPath());
    }
    return requireNonNull(DumpFormat.GSON.fromJson(json, type));
  }

  /**
   * Notes whether the parser has run out of input, which tells a truncated dump from a damaged one.
   */
  private static final class EndTrackingReader extends FilterReader {
    private boolean hasReachedEnd;

    EndTrackingReader(Reader in) {
      super(in);
    }

    @Override
    public int read(char[] into, int offset, int length) throws IOException {
      int count = in.read(into, offset, length);
      hasReachedEnd |= count < 0;
      return count;
    }
  }
}
