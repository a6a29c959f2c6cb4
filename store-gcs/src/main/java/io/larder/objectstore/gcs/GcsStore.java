package io.larder.objectstore.gcs;

import com.google.api.services.storage.model.Objects;
import com.google.api.services.storage.model.StorageObject;
import io.larder.base.LarderException;
import io.larder.objectstore.ObjectStore;
import io.larder.objectstore.StoreRetries;
import java.lang.foreign.MemorySegment;
import java.time.Instant;
import java.util.Optional;
import java.util.function.Predicate;

/**
 * A volume's bucket. JuiceFS stores no checksum of its own there, as every object has Google's
 * CRC32C.
 */
final class GcsStore implements ObjectStore {
  private static final int PROBE_TIMEOUT_MILLIS = 8000;

  private final GcsClient client;

  GcsStore(GcsClient client) {
    this.client = client;
  }

  @Override
  public int get(String key, MemorySegment into) {
    return client.download(key, null, _ -> {}, download -> download.readObject(into));
  }

  @Override
  public void getRange(String key, long offset, MemorySegment into) {
    client.downloadRange(key, null, offset, into);
  }

  @Override
  public void put(String key, MemorySegment content) {
    var _ = client.upload(key, content);
  }

  @Override
  public void delete(String key) {
    client.delete(key);
  }

  @Override
  public void list(String directory, Predicate<ObjectInfo> visitor) {
    String next = "";
    do {
      String token = next;
      Objects page = StoreRetries.call(() -> client.listFlat(directory + "/", token));
      for (StorageObject object : page.getItems()) {
        // Google's console stores a folder as an object whose key ends in a slash.
        if (!object.getName().endsWith("/") && !visitor.test(infoOf(object))) {
          return;
        }
      }
      next = page.getNextPageToken();
    } while (!next.isEmpty());
  }

  /**
   * The garbage collector spares young objects, so an object must not be given a time that it
   * lacks.
   */
  private ObjectInfo infoOf(StorageObject object) {
    if (object.getUpdated() == null) {
      throw client.failures().notGcs();
    }
    return new ObjectInfo(
        object.getName(),
        object.getSize().longValue(),
        Instant.ofEpochMilli(object.getUpdated().getValue()));
  }

  @Override
  public void createBucket() {
    try {
      client.createBucket();
    } catch (LarderException e) {
      throw ObjectStore.creationFailure(this, e);
    }
  }

  @Override
  public Optional<byte[]> probe(String key) {
    return GcsClient.unlessMissing(
        () ->
            client.download(
                key,
                null,
                request -> request.setWriteTimeout(PROBE_TIMEOUT_MILLIS),
                download -> download.readStart(MAX_PROBE_BYTES)));
  }

  @Override
  public void close() {
    client.close();
  }

  @Override
  public String toString() {
    return client.toString();
  }
}
