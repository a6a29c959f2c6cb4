package io.larder.backend.volume.seal.source;

import static java.nio.charset.StandardCharsets.UTF_8;

import io.larder.backend.bucket.BucketObjects;
import io.larder.backend.bucket.ObjectKeys;
import io.larder.base.LarderException;
import io.larder.base.Reason;
import io.larder.base.concurrent.Environment;
import io.larder.config.BucketSettings;
import io.larder.config.BucketUrl;
import io.larder.config.Options;
import io.larder.objectstore.PlainBucket;
import io.larder.sealed.Piece;
import io.larder.vfs.model.FileType;
import io.larder.vfs.model.Name;
import java.lang.foreign.MemorySegment;
import java.time.Instant;
import java.util.Optional;
import java.util.Set;
import java.util.concurrent.ConcurrentHashMap;
import java.util.function.Consumer;
import org.slf4j.Logger;
import org.slf4j.LoggerFactory;

/** The objects under a bucket's prefix, as a mount of it shows them with its default options. */
public final class BucketSource implements SealSource {
  private static final Logger LOG = LoggerFactory.getLogger(BucketSource.class);
  private static final int FILE_MODE = Options.NONE.get(BucketSettings.FILE_MODE);
  private static final int DIRECTORY_MODE = Options.NONE.get(BucketSettings.DIR_MODE);

  private final BucketObjects objects;
  private final BucketUrl url;
  private final Instant listedAt;
  private final Set<String> skippedKeys = ConcurrentHashMap.newKeySet();

  public BucketSource(Environment env, BucketObjects objects) {
    this.objects = objects;
    this.url = objects.bucket().url();
    this.listedAt = env.now();
  }

  @Override
  public String describe() {
    return url.toString();
  }

  @Override
  public SourceNode top() {
    return directory("");
  }

  /** A prefix has no time, so it gets that of the seal. */
  private SourceNode directory(String name) {
    return new SourceNode(
        Name.of(name),
        FileType.DIRECTORY,
        DIRECTORY_MODE,
        0,
        0,
        listedAt,
        0,
        0,
        false,
        0,
        SourceNode.NO_DETAIL,
        Piece.Stamp.NONE,
        false);
  }

  private SourceNode file(String name, PlainBucket.Version object) {
    return new SourceNode(
        Name.of(name),
        FileType.FILE,
        FILE_MODE,
        0,
        0,
        object.modified(),
        object.lengthBytes(),
        0,
        false,
        0,
        object.etag().getBytes(UTF_8),
        Piece.Stamp.of(
            url.bucket() + " " + object.etag() + " " + object.key(),
            object.lengthBytes(),
            object.modified()),
        true);
  }

  private String keyOf(Located node) {
    return url.prefix() + node.pathText().substring(1);
  }

  @Override
  public void list(Located directory, Consumer<SourceNode> visitor) {
    String prefix = keyOf(directory) + (directory.path().length == 0 ? "" : "/");
    objects.list(
        prefix,
        object ->
            nameIn(prefix, object.key()).ifPresent(name -> visitor.accept(file(name, object))),
        key ->
            nameIn(prefix, key.substring(0, key.length() - 1))
                .ifPresent(name -> visitor.accept(directory(name))));
  }

  private Optional<String> nameIn(String prefix, String key) {
    String name = key.startsWith(prefix) ? key.substring(prefix.length()) : "";
    if (!ObjectKeys.isValidName(name) && skippedKeys.add(key)) {
      LOG.warn(
          "the key '{}' is left out, as it is no valid path", key.replaceAll("\\p{Cntrl}", "?"));
    }
    return Optional.of(name).filter(ObjectKeys::isValidName);
  }

  @Override
  public Content read(Located file, long offset, MemorySegment into) {
    try {
      objects.read(keyOf(file), new String(file.node().detail(), UTF_8), offset, into);
      return new Content.Copied();
    } catch (LarderException e) {
      throw e.reason() == Reason.OBJECT_MISSING ? SealSource.changed(file.pathText()) : e;
    }
  }
}
