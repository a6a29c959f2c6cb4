package io.larder.objectstore.gcs;

import static java.util.Objects.requireNonNullElse;

import com.google.api.client.http.HttpRequest;
import com.google.api.services.storage.Storage;
import com.google.api.services.storage.model.Bucket;
import com.google.api.services.storage.model.ComposeRequest;
import com.google.api.services.storage.model.Objects;
import com.google.api.services.storage.model.RewriteResponse;
import com.google.api.services.storage.model.StorageObject;
import io.larder.base.LarderException;
import io.larder.base.Reason;
import io.larder.config.StoreOptions;
import io.larder.objectstore.StoreConfig;
import io.larder.objectstore.http.ScaledTimeouts;
import java.io.IOException;
import java.lang.foreign.MemorySegment;
import java.util.List;
import java.util.Locale;
import java.util.Map;
import java.util.Optional;
import java.util.function.Consumer;
import java.util.function.Supplier;
import org.jspecify.annotations.Nullable;

/**
 * The requests of the JSON API for one bucket. Each makes one attempt, with the Secret's current
 * values.
 */
final class GcsClient implements AutoCloseable {
  static final int MAX_PAGE_OBJECTS = 1000;
  private static final String OBJECT_FIELDS = "name,generation,size,crc32c,updated";

  /** One request. */
  private interface Call<T> {
    T send(Storage.Objects objects, Context context) throws IOException;
  }

  /** Consumes a download. */
  interface Reader<T> {
    T read(Download download) throws IOException;
  }

  /** What a request needs from the Secret. The methods return null for a parameter to leave out. */
  private record Context(Session session, StoreOptions options) {
    @Nullable String kmsKey() {
      return orNull(options.get(StoreOptions.KMS_KEY));
    }

    @Nullable String storageClass() {
      return orNull(options.get(StoreOptions.STORAGE_CLASS).toUpperCase(Locale.ROOT));
    }

    /** The option is a project's id, or true for the project of the credentials. */
    @Nullable String billingProject() {
      String value = options.get(StoreOptions.REQUESTER_PAYS);
      return switch (value.toLowerCase(Locale.ROOT)) {
        case "", "false", "no", "off", "0" -> null;
        case "true", "yes", "on", "1" ->
            session
                .project()
                .orElseThrow(
                    () ->
                        LarderException.invalid(
                            "requester-pays needs a project to bill; give its id as that key's"
                                + " value, or in GOOGLE_CLOUD_PROJECT"));
        default -> value;
      };
    }
  }

  private final GcsLocation location;
  private final String bucket;
  private final Supplier<StoreConfig> current;
  private final Sessions sessions;
  private final GcsFailures failures;

  GcsClient(
      GcsLocation location,
      Supplier<StoreConfig> current,
      StoreConfig.Limits limits,
      Map<String, String> variables) {
    this.location = location;
    this.bucket = location.bucket();
    this.current = current;
    this.sessions =
        new Sessions(
            config -> new Session(location, config, current, limits, variables),
            current.get(),
            limits.putTimeout());
    this.failures = new GcsFailures(location);
  }

  GcsFailures failures() {
    return failures;
  }

  private static @Nullable String orNull(String value) {
    return value.isEmpty() ? null : value;
  }

  /** Returns the live version of an object. */
  Optional<StorageObject> find(String key) {
    return unlessMissing(
        () ->
            send(
                key,
                (objects, context) ->
                    checked(
                        objects
                            .get(bucket, key)
                            .setUserProject(context.billingProject())
                            .execute())));
  }

  static <T> Optional<T> unlessMissing(Supplier<T> request) {
    try {
      return Optional.of(request.get());
    } catch (LarderException e) {
      if (e.reason() == Reason.OBJECT_MISSING) {
        return Optional.empty();
      }
      throw e;
    }
  }

  /**
   * Downloads an object.
   *
   * @param generation null for the live one
   * @param adjustment sets a range or a timeout
   */
  <T> T download(
      String key, @Nullable Long generation, Consumer<HttpRequest> adjustment, Reader<T> reader) {
    return send(
        key,
        (objects, context) -> {
          Storage.Objects.Get get =
              objects
                  .get(bucket, key)
                  .setGeneration(generation)
                  .setUserProject(context.billingProject())
                  .setAlt("media");
          HttpRequest request =
              context
                  .session()
                  .api()
                  .getRequestFactory()
                  .buildGetRequest(get.buildHttpRequestUrl());
          adjustment.accept(request.setResponseReturnRawInputStream(true));
          try (var download = new Download(request.execute(), key, failures)) {
            String sent = download.header("x-goog-generation");
            if (generation != null && !sent.isEmpty() && !sent.equals(generation.toString())) {
              throw failures.replaced(key);
            }
            return reader.read(download);
          }
        });
  }

  /** Fills the buffer from the offset on. {@code generation} is null for the live one. */
  void downloadRange(String key, @Nullable Long generation, long offset, MemorySegment into) {
    var _ =
        download(
            key,
            generation,
            request ->
                request
                    .getHeaders()
                    .setRange("bytes=" + offset + "-" + (offset + into.byteSize() - 1)),
            download -> {
              download.readRange(offset, into);
              return true;
            });
  }

  /** Uploads an object in one request. The server stores it only if it has the checksum. */
  StorageObject upload(String key, MemorySegment content) {
    return upload(key, content, Map.of(), /* isExclusive= */ false);
  }

  StorageObject upload(
      String key, MemorySegment content, Map<String, String> metadata, boolean isExclusive) {
    Checksum checksum = Checksum.of(content);
    return create(
        key,
        isExclusive,
        (objects, context) -> {
          Storage.Objects.Insert insert =
              objects
                  .insert(
                      bucket,
                      describe(key, checksum, metadata, context),
                      new SegmentContent(content))
                  .setIfGenerationMatch(isExclusive ? 0L : null)
                  .setKmsKeyName(context.kmsKey())
                  .setUserProject(context.billingProject())
                  .setFields(OBJECT_FIELDS);
          insert.setDisableGZipContent(true).getMediaHttpUploader().setDirectUploadEnabled(true);
          return verified(ScaledTimeouts.call(content.byteSize(), insert::execute), checksum);
        });
  }

  /** Sends a request that writes an object, and whose only condition is that there is none. */
  private StorageObject create(String key, boolean isExclusive, Call<StorageObject> call) {
    return send(
        key,
        (objects, context) -> {
          try {
            return call.send(objects, context);
          } catch (RefusedException e) {
            if (isExclusive && e.isFailedCondition()) {
              throw failures.exists(key);
            }
            throw e;
          }
        });
  }

  /** Merges the fields into the metadata of this version, if it is still the live one. */
  StorageObject patch(StorageObject object, Map<String, String> metadata) {
    return send(
        object.getName(),
        (objects, context) ->
            checked(
                objects
                    .patch(bucket, object.getName(), new StorageObject().setMetadata(metadata))
                    .setIfGenerationMatch(object.getGeneration())
                    .setProjection("noAcl")
                    .setUserProject(context.billingProject())
                    .setDisableGZipContent(true)
                    .execute()));
  }

  private static StorageObject describe(
      String key, Checksum checksum, Map<String, String> metadata, Context context) {
    return new StorageObject()
        .setMetadata(metadata.isEmpty() ? null : metadata)
        .setName(key)
        .setContentType(SegmentContent.TYPE)
        .setCrc32c(checksum.base64())
        .setStorageClass(context.storageClass());
  }

  /** Joins up to 32 objects into one that has this checksum, and asks the server to delete them. */
  StorageObject compose(
      List<StorageObject> sources,
      String key,
      Checksum checksum,
      Map<String, String> metadata,
      boolean isExclusive) {
    List<ComposeRequest.SourceObjects> listed =
        sources.stream()
            .map(
                source ->
                    new ComposeRequest.SourceObjects()
                        .setName(source.getName())
                        .setGeneration(source.getGeneration()))
            .toList();
    return create(
        key,
        isExclusive,
        (objects, context) -> {
          var request =
              new ComposeRequest()
                  .setSourceObjects(listed)
                  .setDeleteSourceObjects(true)
                  .setDestination(describe(key, checksum, metadata, context));
          return verified(
              objects
                  .compose(bucket, key, request)
                  .setIfGenerationMatch(isExclusive ? 0L : null)
                  .setKmsKeyName(context.kmsKey())
                  .setUserProject(context.billingProject())
                  .setDisableGZipContent(true)
                  .execute(),
              checksum);
        });
  }

  /** Copies a version of an object within the server, which may take it several requests. */
  StorageObject copy(StorageObject source, String key) {
    var step = new RewriteResponse();
    do {
      String token = step.getRewriteToken();
      step =
          send(
              source.getName(),
              (objects, context) ->
                  objects
                      .rewrite(
                          bucket, source.getName(), bucket, key, attributesOfCopy(source, context))
                      .setSourceGeneration(source.getGeneration())
                      .setRewriteToken(token)
                      .setDestinationKmsKeyName(context.kmsKey())
                      .setUserProject(context.billingProject())
                      .setDisableGZipContent(true)
                      .execute());
    } while (step.getResource() == null && step.getRewriteToken() != null);
    return verified(step.getResource(), Checksum.reportedFor(source));
  }

  /** A copy inherits its source's attributes only if the request names none. */
  private static @Nullable StorageObject attributesOfCopy(StorageObject source, Context context) {
    return context.storageClass() == null
        ? null
        : new StorageObject()
            .setStorageClass(context.storageClass())
            .setContentType(source.getContentType())
            .setContentEncoding(source.getContentEncoding())
            .setContentDisposition(source.getContentDisposition())
            .setContentLanguage(source.getContentLanguage())
            .setCacheControl(source.getCacheControl())
            .setCustomTime(source.getCustomTime())
            .setMetadata(source.getMetadata());
  }

  /** Succeeds even if the object does not exist. */
  void delete(String key) {
    var _ =
        unlessMissing(
            () ->
                send(
                    key,
                    (objects, context) ->
                        objects
                            .delete(bucket, key)
                            .setUserProject(context.billingProject())
                            .executeUnparsed()));
  }

  /**
   * Lists one page. Its items and prefixes are never null. The query sets the parameters beside the
   * prefix.
   */
  Objects list(String prefix, int maxResults, Consumer<Storage.Objects.List> query) {
    return sendToBucket(
        prefix,
        (objects, context) -> {
          Storage.Objects.List request =
              objects
                  .list(bucket)
                  .setPrefix(orNull(prefix))
                  .setMaxResults((long) maxResults)
                  .setUserProject(context.billingProject())
                  .setFields("kind,nextPageToken,prefixes,items(" + OBJECT_FIELDS + ")");
          query.accept(request);
          Objects page = request.execute();
          page.setItems(requireNonNullElse(page.getItems(), List.of()))
              .setPrefixes(requireNonNullElse(page.getPrefixes(), List.of()))
              .setNextPageToken(requireNonNullElse(page.getNextPageToken(), ""));
          if (!"storage#objects".equals(page.getKind())) {
            throw failures.notGcs();
          }
          return page;
        });
  }

  /**
   * Lists one page of all objects whose keys have the prefix. The first page has an empty token.
   */
  Objects listFlat(String prefix, String token) {
    Objects page = list(prefix, MAX_PAGE_OBJECTS, request -> request.setPageToken(orNull(token)));
    // Callers delete what they find, so a wrong listing must not pass for the one they asked for.
    if (!page.getItems().stream().allMatch(item -> checked(item).getName().startsWith(prefix))) {
      throw failures.notGcs();
    }
    return page;
  }

  void createBucket() {
    var _ =
        sendToBucket(
            "",
            (_, context) -> {
              Session session = context.session();
              String project =
                  session
                      .project()
                      .or(() -> session.hasCredentials() ? Optional.empty() : Optional.of("none"))
                      .orElseThrow(
                          () ->
                              LarderException.invalid(
                                  "no project is known for it; set GOOGLE_CLOUD_PROJECT"));
              String region =
                  location.region().isEmpty()
                      ? context.options().get(StoreOptions.REGION)
                      : location.region();
              var created =
                  new Bucket()
                      .setName(bucket)
                      .setLocation(orNull(region.isEmpty() ? session.region() : region))
                      .setStorageClass(context.storageClass());
              return session
                  .api()
                  .buckets()
                  .insert(project, created)
                  .setDisableGZipContent(true)
                  .execute();
            });
  }

  private StorageObject checked(@Nullable StorageObject object) {
    if (object == null
        || object.getName() == null
        || object.getGeneration() == null
        || object.getSize() == null) {
      throw failures.notGcs();
    }
    return object;
  }

  private StorageObject verified(@Nullable StorageObject object, Checksum expected) {
    StorageObject stored = checked(object);
    if (!expected.fits(stored)) {
      throw failures.wrongChecksum(stored.getName());
    }
    return stored;
  }

  /** Sends a request about an object. */
  private <T> T send(String key, Call<T> call) {
    return attempt(
        key,
        call,
        refusal -> {
          // Google says which of the two is missing, but emulators do not. A listing fails if it is
          // the bucket.
          if (!refusal.says("no such object") && !refusal.says("bucket does not exist")) {
            var _ = list(key, 1, _ -> {});
          }
        });
  }

  /** Sends a request for which only the bucket can be missing. */
  private <T> T sendToBucket(String prefix, Call<T> call) {
    return attempt(
        prefix,
        call,
        refusal -> {
          throw refusal.isStructured ? failures.bucketMissing() : failures.notGcs();
        });
  }

  private <T> T attempt(String key, Call<T> call, Consumer<RefusedException> onNotFound) {
    StoreConfig config = current.get();
    Session session = sessions.of(config);
    try {
      return call.send(session.api().objects(), new Context(session, config.options()));
    } catch (RefusedException e) {
      if (e.status == 401) {
        session.dropToken();
      } else if (e.status == 404) {
        onNotFound.accept(e);
      }
      throw failures.of(session, key, e);
    } catch (IOException | IllegalArgumentException | NullPointerException e) {
      // The library throws the last two for a response that it cannot parse.
      throw failures.of(session, key, e);
    }
  }

  @Override
  public void close() {
    sessions.close();
  }

  @Override
  public String toString() {
    return location.toString();
  }
}
