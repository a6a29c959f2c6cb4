package io.larder.objectstore.azure;

import com.azure.core.http.HttpHeaderName;
import com.azure.core.util.BinaryData;
import com.azure.core.util.Context;
import com.azure.storage.blob.models.BlobRange;
import com.azure.storage.blob.models.Block;
import com.azure.storage.blob.models.BlockList;
import com.azure.storage.blob.models.BlockListType;
import com.azure.storage.blob.options.BlobCopyFromUrlOptions;
import com.azure.storage.blob.options.BlockBlobCommitBlockListOptions;
import com.azure.storage.blob.options.BlockBlobStageBlockFromUrlOptions;
import com.azure.storage.blob.options.BlockBlobStageBlockOptions;
import io.larder.base.Hashing;
import io.larder.base.LarderException;
import io.larder.base.Reason;
import io.larder.base.Version;
import io.larder.objectstore.PlainBucket;
import io.larder.objectstore.UserMetadata;
import io.larder.objectstore.http.ScaledTimeouts;
import java.lang.foreign.MemorySegment;
import java.nio.ByteBuffer;
import java.util.Arrays;
import java.util.Base64;
import java.util.HashMap;
import java.util.HashSet;
import java.util.List;
import java.util.Map;
import java.util.Optional;
import java.util.SortedMap;

/**
 * An existing container of Azure Blob Storage.
 *
 * <p>Azure has no multipart uploads. Blocks are staged under a blob's name, and a list of their ids
 * then replaces the blob and discards all other blocks. Here an upload's id is its token, and each
 * block's id holds a hash of that, the part's number, and a hash of its content. So another process
 * can find an upload's blocks, two uploads of one name never share one, and a late request never
 * changes one. The first to complete discards the other's blocks, which makes the other fail.
 */
final class AzurePlainBucket implements PlainBucket {
  /**
   * The most that Azure copies within one request. Its copies of any size run in the background,
   * and leave the target empty until they end, or for good if they fail. So larger objects are
   * copied in parts.
   */
  private static final long MAX_COPY_BYTES = 256 << 20;

  /** Azure allows no hyphen in a name. */
  private static final UserMetadata METADATA = new UserMetadata("larder_upload");

  /**
   * All staged blocks of a name must have ids of one length, so these have the 36 bytes of the
   * UUIDs that AzCopy leaves behind when it fails.
   */
  private static final int BLOCK_ID_BYTES = 36;

  private static final int HASH_BYTES = 16;

  private final Container container;
  private final Directories directories;

  AzurePlainBucket(Container container) {
    this.container = container;
    this.directories = new Directories(container);
  }

  /** Refuses a new name that Azure may store as another, which could replace that one's object. */
  private static void requireStorable(String key) {
    if (key.contains("\\") || key.contains("./") || key.endsWith(".")) {
      throw LarderException.invalid(
          "cannot write " + key + ": a name in Azure must not have a backslash, or end in a dot");
    }
  }

  @Override
  public Listing list(String prefix, String token, int maxKeys) {
    return directories.list(prefix, token, maxKeys);
  }

  @Override
  public Optional<Version> head(String key) {
    return key.endsWith("/") ? Optional.empty() : headWithMetadata(key).map(Head::version);
  }

  @Override
  public Optional<Head> headWithMetadata(String key) {
    return find(key)
        .map(
            blob ->
                new Head(
                    new Version(
                        key,
                        blob.etag(),
                        blob.properties().getBlobSize(),
                        blob.properties().getLastModified().toInstant()),
                    visibleMetadata(blob)));
  }

  private static Map<String, String> visibleMetadata(NamedBlob blob) {
    Map<String, String> fields = METADATA.visible(blob.properties().getMetadata());
    fields.remove(Container.IS_DIRECTORY);
    return fields;
  }

  private Optional<NamedBlob> find(String key) {
    return key.endsWith("/")
        ? directories.markerOf(key)
        : container
            .propertiesOf(key)
            .filter(blob -> !Container.isDirectory(blob.getMetadata(), blob.getBlobSize()))
            .map(blob -> new NamedBlob(key, blob));
  }

  private NamedBlob requireVersion(String key, String etag) {
    return find(key)
        .filter(blob -> etag.isEmpty() || blob.etag().equals(etag))
        .orElseThrow(() -> container.failures().replaced(key));
  }

  @Override
  public void read(String key, String etag, long offset, MemorySegment into) {
    container.getRange(key, etag, offset, into);
  }

  @Override
  public String put(String key, MemorySegment content, WriteOptions options) {
    requireStorable(key);
    Map<String, String> metadata = METADATA.toStore(options.metadata(), options.token());
    return key.endsWith("/")
        ? directories.make(key, metadata, options.isExclusive())
        : container.put(key, content, metadata, options.isExclusive());
  }

  @Override
  public String updateMetadata(String key, String etag, Map<String, String> metadata) {
    NamedBlob blob = requireVersion(key, etag);
    Map<String, String> stored = blob.properties().getMetadata();
    Map<String, String> merged = UserMetadata.merged(stored, metadata);
    return merged.equals(stored)
        ? blob.etag()
        : container.setMetadata(blob.name(), blob.properties(), merged);
  }

  @Override
  public void delete(String key) {
    if (key.endsWith("/")) {
      directories.remove(key);
    } else if (!key.contains("\\")) {
      container.delete(key, null);
    }
  }

  @Override
  public long maxCopyBytes() {
    return MAX_COPY_BYTES;
  }

  @Override
  public String copy(String from, String etag, String to) {
    requireStorable(to);
    if (from.endsWith("/")) {
      return directories.make(
          to, visibleMetadata(requireVersion(from, etag)), /* isExclusive= */ false);
    }
    return container.call(
        from,
        connection -> {
          Connection.CopySource source = connection.copySource(from);
          var options =
              new BlobCopyFromUrlOptions(source.url().reveal())
                  .setSourceAuthorization(source.authorization())
                  .setSourceRequestConditions(Container.ifMatch(etag))
                  .setTier(connection.settings().tier());
          return Container.unquoted(
              connection
                  .blob(to)
                  .copyFromUrlWithResponse(options, null, Context.NONE)
                  .getHeaders()
                  .getValue(HttpHeaderName.ETAG));
        });
  }

  @Override
  public boolean needsEqualParts() {
    return false;
  }

  @Override
  public Upload begin(String key, WriteOptions options) {
    requireStorable(key);
    return new Upload(key, options.token().isEmpty() ? Hashing.randomHex(16) : options.token());
  }

  /** A block's id serves as the ETag of its part. */
  private static String blockId(Upload upload, int number, byte[] contentHash) {
    return Base64.getEncoder()
        .encodeToString(
            ByteBuffer.allocate(BLOCK_ID_BYTES)
                .put(Hashing.sha256(upload.id()), 0, HASH_BYTES)
                .putInt(number)
                .put(contentHash, 0, HASH_BYTES)
                .array());
  }

  @Override
  public String putPart(Upload upload, int number, MemorySegment content) {
    byte[] md5 = Container.md5(content);
    String id = blockId(upload, number, md5);
    var options =
        new BlockBlobStageBlockOptions(id, BinaryData.fromByteBuffer(content.asByteBuffer()))
            .setContentMd5(md5);
    var _ =
        ScaledTimeouts.call(
            content.byteSize(),
            () ->
                container.call(
                    upload.key(),
                    connection ->
                        connection
                            .blob(upload.key())
                            .stageBlockWithResponse(options, null, Context.NONE)));
    return id;
  }

  @Override
  public String copyPart(
      Upload upload, int number, String from, String etag, long offset, long lengthBytes) {
    String id =
        blockId(
            upload, number, Hashing.sha256(offset + " " + lengthBytes + " " + etag + " " + from));
    var _ =
        ScaledTimeouts.call(
            lengthBytes,
            () ->
                container.call(
                    from,
                    connection -> {
                      Connection.CopySource source = connection.copySource(from);
                      var options =
                          new BlockBlobStageBlockFromUrlOptions(id, source.url().reveal())
                              .setSourceAuthorization(source.authorization())
                              .setSourceRequestConditions(Container.ifMatch(etag))
                              .setSourceRange(new BlobRange(offset, lengthBytes));
                      return connection
                          .blob(upload.key())
                          .stageBlockFromUrlWithResponse(options, null, Context.NONE);
                    }));
    return id;
  }

  @Override
  public Map<Integer, String> partsOf(Upload upload) {
    List<Block> staged =
        container
            .callUnless(
                Reason.OBJECT_MISSING,
                upload.key(),
                connection -> connection.blob(upload.key()).listBlocks(BlockListType.UNCOMMITTED))
            .map(BlockList::getUncommittedBlocks)
            .orElse(List.of());
    byte[] uploadHash = Hashing.sha256(upload.id());
    var parts = new HashMap<Integer, String>();
    var ambiguous = new HashSet<Integer>();
    for (Block block : staged) {
      byte[] id = Base64.getMimeDecoder().decode(block.getName());
      if (id.length == BLOCK_ID_BYTES
          && Arrays.equals(id, 0, HASH_BYTES, uploadHash, 0, HASH_BYTES)) {
        int number = ByteBuffer.wrap(id).getInt(HASH_BYTES);
        if (parts.put(number, block.getName()) != null) {
          ambiguous.add(number);
        }
      }
    }
    parts.keySet().removeAll(ambiguous);
    return parts;
  }

  @Override
  public String complete(Upload upload, SortedMap<Integer, String> parts, WriteOptions options) {
    return container.create(
        upload.key(),
        options.isExclusive(),
        (connection, conditions) -> {
          var commit =
              new BlockBlobCommitBlockListOptions(List.copyOf(parts.values()))
                  .setMetadata(METADATA.toStore(options.metadata(), upload.id()))
                  .setRequestConditions(conditions)
                  .setTier(connection.settings().tier());
          return Container.unquoted(
              connection
                  .blob(upload.key())
                  .commitBlockListWithResponse(commit, null, Context.NONE)
                  .getValue()
                  .getETag());
        });
  }

  @Override
  public Optional<String> etagIfUploadedWith(String key, String uploadToken) {
    return find(key)
        .filter(blob -> METADATA.hasToken(blob.properties().getMetadata(), uploadToken))
        .map(NamedBlob::etag);
  }

  /**
   * Does nothing. Only a change of the blob discards staged blocks, and that would harm the object
   * or another upload. Azure discards them by itself after a week.
   */
  @Override
  public void abort(Upload upload) {}

  @Override
  public void close() {
    container.close();
  }

  @Override
  public String toString() {
    return container.toString();
  }
}
