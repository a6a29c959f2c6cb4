package io.larder.objectstore.azure;

import static java.util.Objects.requireNonNullElse;

import com.azure.core.http.rest.PagedResponse;
import com.azure.core.util.BinaryData;
import com.azure.core.util.Context;
import com.azure.storage.blob.models.BlobItem;
import com.azure.storage.blob.models.BlobProperties;
import com.azure.storage.blob.options.BlockBlobSimpleUploadOptions;
import io.larder.base.Json;
import io.larder.base.LarderException;
import io.larder.base.Reason;
import io.larder.objectstore.PlainBucket;
import io.larder.objectstore.UserMetadata;
import java.time.Instant;
import java.util.ArrayList;
import java.util.Comparator;
import java.util.LinkedHashSet;
import java.util.List;
import java.util.Map;
import java.util.Optional;

/**
 * Lists, makes and removes the directories of an existing container.
 *
 * <p>An account with a hierarchical namespace has real directories, which appear as empty blobs
 * with the metadata {@link Container#IS_DIRECTORY} and no slash at the end of their names.
 * Microsoft's tools make the same blobs in other accounts, and so does this class, which therefore
 * need not know the kind of account. Other tools mark a directory with a name that ends in a slash.
 */
final class Directories {
  /**
   * A position in a listing.
   *
   * @param reported the directories whose blob was on an earlier page, and whose prefix may follow
   */
  private record Token(String marker, List<String> reported) {}

  private final Container container;

  Directories(Container container) {
    this.container = container;
  }

  /** Lists one page, in which a directory is a prefix. No later page repeats it. */
  PlainBucket.Listing list(String prefix, String token, int maxKeys) {
    Token from =
        token.isEmpty()
            ? new Token("", List.of())
            : Json.read(token, Token.class, "a listing's token");
    PagedResponse<BlobItem> page = container.list(prefix, false, from.marker(), maxKeys);
    var objects = new ArrayList<PlainBucket.Version>();
    var prefixes = new LinkedHashSet<String>();
    var reported = new ArrayList<>(from.reported());
    // The SDK puts a page's blobs before its prefixes.
    List<BlobItem> items =
        page.getValue().stream()
            .filter(item -> item.getName() != null)
            .sorted(Comparator.comparing(BlobItem::getName))
            .toList();
    for (BlobItem item : items) {
      String name = item.getName();
      if (name.endsWith("/")) {
        if (!reported.contains(name.substring(0, name.length() - 1))) {
          prefixes.add(name);
        }
      } else if (isDescribed(item) && Container.isDirectory(item)) {
        prefixes.add(name + "/");
        reported.add(name);
      } else if (isDescribed(item)) {
        objects.add(versionOf(item));
      }
    }
    // Only names that begin with "a" sort between the blob "a" and the prefix "a/".
    reported.removeIf(
        directory -> !items.isEmpty() && !items.getLast().getName().startsWith(directory));
    String marker = requireNonNullElse(page.getContinuationToken(), "");
    if (!marker.isEmpty() && marker.equals(from.marker())) {
      throw LarderException.unsupported(container + " repeats a page of a listing for ever");
    }
    return new PlainBucket.Listing(
        objects,
        List.copyOf(prefixes),
        marker.isEmpty() ? "" : Json.write(new Token(marker, reported)));
  }

  private static PlainBucket.Version versionOf(BlobItem blob) {
    return new PlainBucket.Version(
        blob.getName(),
        Container.unquoted(blob.getProperties().getETag()),
        blob.getProperties().getContentLength(),
        blob.getProperties().getLastModified() == null
            ? Instant.EPOCH
            : blob.getProperties().getLastModified().toInstant());
  }

  /** A blob that is listed without its size or its ETag cannot be read, and is left out. */
  private static boolean isDescribed(BlobItem blob) {
    return blob.getProperties() != null
        && requireNonNullElse(blob.getProperties().getContentLength(), -1L) >= 0
        && !Container.unquoted(blob.getProperties().getETag()).isEmpty();
  }

  /**
   * Makes the directory whose key ends in a slash, and returns its ETag. It never replaces a file
   * that another client has made under that name.
   */
  String make(String key, Map<String, String> metadata, boolean isExclusive) {
    String name = key.substring(0, key.length() - 1);
    Map<String, String> fields =
        UserMetadata.merged(metadata, Map.of(Container.IS_DIRECTORY, "true"));
    try {
      return container.create(
          name,
          /* isExclusive= */ true,
          (connection, conditions) ->
              Container.unquoted(
                  connection
                      .blob(name)
                      .uploadWithResponse(
                          new BlockBlobSimpleUploadOptions(BinaryData.fromBytes(new byte[0]))
                              .setMetadata(fields)
                              .setRequestConditions(conditions),
                          null,
                          Context.NONE)
                      .getValue()
                      .getETag()));
    } catch (LarderException e) {
      if (e.reason() != Reason.EXISTS || isExclusive) {
        throw e;
      }
      BlobProperties existing =
          directoryNamed(name)
              .orElseThrow(
                  () -> new LarderException(Reason.EXISTS, name + " is a file in " + container));
      return fields.equals(existing.getMetadata())
          ? Container.unquoted(existing.getETag())
          : container.setMetadata(name, existing, fields);
    }
  }

  /** Finds either kind of marker of the directory whose key ends in a slash. */
  Optional<NamedBlob> markerOf(String key) {
    String name = key.substring(0, key.length() - 1);
    return directoryNamed(name)
        .map(blob -> new NamedBlob(name, blob))
        .or(
            () ->
                hasSlashMarker(key)
                    ? container.propertiesOf(key).map(blob -> new NamedBlob(key, blob))
                    : Optional.empty());
  }

  /** Deletes both kinds of marker of the directory whose key ends in a slash. */
  void remove(String key) {
    String name = key.substring(0, key.length() - 1);
    directoryNamed(name)
        .ifPresent(blob -> container.delete(name, Container.unquoted(blob.getETag())));
    if (hasSlashMarker(key)) {
      container.delete(key, null);
    }
  }

  /** A hierarchical namespace has no such names, so only a listing asks it for one. */
  private boolean hasSlashMarker(String key) {
    return container.list(key, true, "", 1).getValue().stream()
        .anyMatch(blob -> blob.getName().equals(key));
  }

  private Optional<BlobProperties> directoryNamed(String name) {
    return container
        .propertiesOf(name)
        .filter(blob -> Container.isDirectory(blob.getMetadata(), blob.getBlobSize()));
  }
}
