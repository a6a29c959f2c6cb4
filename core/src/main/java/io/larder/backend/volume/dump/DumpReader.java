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
import org.jspecify.annotations.Nullable;

/** Parses a plain or gzipped dump as a stream, and passes its parts to a {@link DumpLoader}. */
public final class DumpReader {
  private final JsonReader json;
  private final DumpLoader loader;

  private DumpReader(JsonReader json, DumpLoader loader) {
    this.json = json;
    this.loader = loader;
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
    var loader = new DumpLoader(engine);
    EndTrackingReader text = null;
    boolean done = false;
    try {
      text = new EndTrackingReader(textOf(dump));
      Result result = new DumpReader(new JsonReader(text), loader).readAll(completion);
      done = true;
      return result;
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
    } finally {
      if (!done) {
        loader.abort();
      }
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

  private Result readAll(UnaryOperator<VolumeSettings> completion) throws IOException {
    VolumeSettings settings = null;
    boolean hasTree = false;
    json.beginObject();
    while (json.hasNext()) {
      String name = json.nextName();
      switch (json.peek() == JsonToken.NULL ? "" : name) {
        case "Setting" -> {
          settings = completion.apply(VolumeSettings.parse(next(JsonObject.class).toString()));
          settings
              .readOnlyBecause()
              .ifPresent(
                  why -> {
                    throw LarderException.unsupported(why + " or load; use juicefs load");
                  });
        }
        case "Counters" -> loader.raiseCounters(next(DumpFormat.Counters.class));
        case "Quotas" ->
            next(JsonObject.class)
                .asMap()
                .forEach(
                    (inode, limits) ->
                        loader.limit(
                            Long.parseLong(inode),
                            DumpFormat.GSON.fromJson(limits, DumpFormat.Limits.class)));
        case "FSTree" -> {
          readNode(VolumeTree.ROOT, null, VolumeTree.ROOT);
          hasTree = true;
        }
        case "Trash" -> readNode(VolumeTree.ROOT, null, VolumeTree.TRASH);
        default -> json.skipValue();
      }
    }
    json.endObject();
    // Read to the end, so that a gzipped file's checksum is verified.
    var _ = json.peek();
    if (settings == null || !hasTree) {
      throw LarderException.invalid("the file is not a dump: it has no 'Setting' or no 'FSTree'");
    }
    return new Result(settings, loader.finish(settings));
  }

  /**
   * Reads a node and everything beneath it. Unless {@code top} is 0, it replaces the node's inode
   * number, because the top of a dump may be a subdirectory.
   */
  private DumpLoader.Node readNode(long parent, @Nullable Name name, long top) throws IOException {
    json.beginObject();
    if (!json.nextName().equals("attr")) {
      throw new MalformedJsonException("an entry does not begin with 'attr'");
    }
    DumpLoader.Node node = loader.begin(next(DumpFormat.Attr.class), top, parent, name);
    while (json.hasNext()) {
      String field = json.nextName();
      switch (node.isRepeat() || json.peek() == JsonToken.NULL ? "" : field) {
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
            node.addChild(
                readNode(node.inode(), new Name(DumpFormat.unescape(json.nextName())), 0));
          }
          json.endObject();
        }
        default -> json.skipValue();
      }
    }
    json.endObject();
    node.end();
    return node;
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
