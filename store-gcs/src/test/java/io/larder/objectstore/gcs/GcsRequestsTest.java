package io.larder.objectstore.gcs;

import static io.larder.objectstore.ContractSupport.LIMITS;
import static io.larder.objectstore.ContractSupport.assertFails;
import static io.larder.objectstore.ContractSupport.assertHolds;
import static io.larder.objectstore.ContractSupport.buffer;
import static io.larder.objectstore.ContractSupport.offHeap;
import static io.larder.testkit.SeededBytes.bytes;
import static org.assertj.core.api.Assertions.assertThat;

import io.larder.base.Reason;
import io.larder.objectstore.ObjectStore;
import io.larder.objectstore.PlainBucket;
import io.larder.objectstore.StoreConfig;
import io.larder.testkit.Command;
import io.larder.testkit.GcsEmulator;
import io.larder.testkit.GoogleStub;
import io.larder.testkit.GoogleStub.Reply;
import io.larder.testkit.Machine;
import java.io.IOException;
import java.lang.foreign.MemorySegment;
import java.nio.file.Files;
import java.nio.file.Path;
import java.util.Arrays;
import java.util.Map;
import java.util.TreeMap;
import java.util.concurrent.atomic.AtomicReference;
import org.junit.jupiter.api.AfterEach;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.params.ParameterizedTest;
import org.junit.jupiter.params.provider.CsvSource;

/**
 * Tests what the emulator does not show: Google's errors, damage on the way, and the options of
 * requests.
 */
class GcsRequestsTest {
  private static final byte[] CONTENT = bytes(1, 1000);

  private final GoogleStub google = new GoogleStub();
  private final String name = GcsEmulator.newBucket();
  private final AtomicReference<StoreConfig> config =
      new AtomicReference<>(Configs.anonymous(google.url(), name));
  private final GcsProvider provider =
      new GcsProvider(Map.of("STORAGE_EMULATOR_HOST", google.url()));
  private final ObjectStore store = provider.openStore(name, config::get, LIMITS);
  private final PlainBucket bucket = provider.openBucket(config::get, LIMITS);

  @AfterEach
  void close() {
    store.close();
    bucket.close();
    google.close();
  }

  @ParameterizedTest
  @CsvSource(
      delimiter = '|',
      textBlock =
          """
          401 | required              | Login Required.                                       | STORE_DENIED      | refused an anonymous request
          403 | forbidden             | a@b does not have storage.objects.get access.         | ACCESS_DENIED     | storage.objects.get
          403 | accountDisabled       | The billing account is disabled.                      | STORE_REFUSED     | billing account
          403 | retentionPolicyNotMet | The object is subject to a retention policy.          | STORE_REFUSED     | retentionPolicyNotMet
          403 | forbidden             | Permission denied on Cloud KMS key.                   | STORE_REFUSED     | KMS
          403 | userRateLimitExceeded | Slow down.                                            | STORE_UNAVAILABLE | userRateLimitExceeded
          400 | required              | Bucket is a requester pays bucket but no user project provided. | STORE_REFUSED | set requester-pays
          400 | invalid               | Provided CRC32C does not match.                       | STORE_UNAVAILABLE | CRC32C
          404 | notFound              | The specified bucket does not exist.                  | BUCKET_MISSING    | does not exist
          404 | notFound              | No such object: bucket/key                            | OBJECT_MISSING    | has no object key
          429 | rateLimitExceeded     | Slow down.                                            | STORE_UNAVAILABLE | Slow down
          503 | backendError          | Token ya29.MARKER failed.                             | STORE_UNAVAILABLE | backendError
          501 | notImplemented        | No.                                                   | UNSUPPORTED       | notImplemented
          307 | temporaryRedirect     | Moved.                                                | STORE_REFUSED     | temporaryRedirect
          """)
  void anErrorHasItsReasonAfterOneAttempt(
      int status, String code, String text, Reason reason, String words) {
    google.on("/", Reply.error(status, code, text));
    assertThat(assertFails(reason, () -> store.get("key", buffer(1))))
        .contains(name, words)
        .doesNotContain("MARKER");
    assertThat(assertFails(reason, () -> store.put("key", buffer(1)))).contains(words);
    assertThat(google.requests("/")).hasSize(2);
  }

  @ParameterizedTest
  @CsvSource({"503, backendError, STORE_UNAVAILABLE", "403, forbidden, BUCKET_MISSING"})
  void anOutageWhileMakingABucketStaysAnOutage(int status, String code, Reason reason) {
    google.on("/b?project=", Reply.error(status, code, "No."));
    assertThat(assertFails(reason, store::createBucket)).contains(name, "making it failed");
  }

  @Test
  void theTextOfAFailedDownloadIsShownUnlessASecretChoseTheServer() {
    google.on("/download/", Reply.of(400, "The object&#39;s key is MARKER."));
    assertThat(assertFails(Reason.STORE_REFUSED, () -> store.get("key", buffer(1))))
        .endsWith("HTTP 400 (The object's key is MARKER)");
    try (PlainBucket foreign = new GcsProvider(Map.of()).openBucket(config::get, LIMITS)) {
      assertThat(assertFails(Reason.STORE_REFUSED, () -> foreign.read("key", "1", 0, buffer(1))))
          .endsWith("HTTP 400");
    }
  }

  @ParameterizedTest
  @CsvSource({
    "200, <html>",
    "200, {}",
    "200, ''",
    "200, [1]",
    "200, '{\"kind\":'",
    "404, Not Found"
  })
  void anotherServerIsNotTakenForAnEmptyBucket(int status, String body) {
    google.on("/", Reply.of(status, body));
    assertThat(assertFails(Reason.STORE_REFUSED, () -> bucket.list("", "", 1)))
        .contains("does not answer as Google Cloud Storage does");
  }

  @Test
  void aListingThatIgnoresItsPrefixIsRefused() {
    store.put("other/key", buffer(1));
    google.on("prefix=", Reply.of(200, GcsEmulator.curl("/storage/v1/b/" + name + "/o")));
    assertFails(Reason.STORE_REFUSED, () -> store.list("chunks", _ -> true));
  }

  @Test
  void anOddEntryOfAListingCostsOnlyItsObject() {
    google.on(
        "prefix=",
        Reply.of(
            200,
            """
            {"kind": "storage#objects", "items": [{"name": "d/a", "generation": "1", "size": "3"}, {},
              {"name": "d/b", "size": "3"}, {"name": "d/c", "generation": "1"},
              {"name": "e", "generation": "1", "size": "3"}]}
            """));
    assertThat(bucket.list("d/", "", 10).objects())
        .extracting(PlainBucket.Version::key)
        .containsExactly("d/a");
  }

  @Test
  void aDownloadWithAWrongByteIsCorrupt() {
    String etag = bucket.put("key", offHeap(CONTENT));
    google.on(
        "/download/",
        (_, emulator) -> {
          Reply reply = emulator.get();
          return new Reply(
              reply.status(),
              reply.headers(),
              (char) (reply.body().charAt(0) ^ 1) + reply.body().substring(1));
        });
    assertThat(assertFails(Reason.CORRUPT, () -> store.get("key", buffer(2000))))
        .endsWith("fails its checksum");
    assertFails(Reason.CORRUPT, () -> bucket.read("key", etag, 0, buffer(CONTENT.length)));
  }

  @Test
  void anUploadNamesItsChecksumAndChecksTheStoredOne() {
    String crc = Checksum.of(offHeap(CONTENT)).base64();
    google.on(
        "/upload/", (_, emulator) -> Reply.of(200, emulator.get().body().replace(crc, "AAAAAA==")));
    assertFails(Reason.CORRUPT, () -> store.put("key", offHeap(CONTENT)));
    assertThat(google.requests("/upload/").getFirst().body())
        .contains("\"crc32c\":\"" + crc + "\"");
  }

  @Test
  void anObjectThatIsStoredCompressedIsReadAsItIsStored() throws IOException {
    Path file = Machine.scratch("gzip").resolve("text.gz");
    Command.script("seq 10000 | gzip >\"$1\"", file).output();
    GcsEmulator.curl(
        "/upload/storage/v1/b/" + name + "/o?uploadType=media&name=key&contentEncoding=gzip",
        "--data-binary",
        "@" + file);
    byte[] stored = Files.readAllBytes(file);

    PlainBucket.Version version = bucket.head("key").orElseThrow();
    MemorySegment into = buffer(stored.length - 10);
    bucket.read("key", version.etag(), 10, into);

    assertThat(version.lengthBytes()).isEqualTo(stored.length);
    assertHolds(into, Arrays.copyOfRange(stored, 10, stored.length));
  }

  @Test
  void theOptionsReachEveryRequest() {
    config.set(
        Configs.of(
            config.get().bucket(),
            Map.of(
                "requester-pays",
                "payer",
                "storage-class",
                "nearline",
                "kms-key",
                "projects/p/cryptoKeys/k"),
            true));

    String etag = bucket.put("key", offHeap(CONTENT));
    bucket.read("key", etag, 0, buffer(1));
    bucket.copy("key", etag, "copy");
    PlainBucket.Upload upload = bucket.begin("large", "token");
    bucket.complete(upload, new TreeMap<>(Map.of(1, bucket.putPart(upload, 1, offHeap(CONTENT)))));

    assertThat(google.requests("/"))
        .allSatisfy(request -> assertThat(request.target()).contains("userProject=payer"));
    assertThat(google.requests("/"))
        .filteredOn(request -> request.method().equals("POST"))
        .hasSize(4)
        .allSatisfy(
            request -> {
              assertThat(request.target())
                  .containsIgnoringCase("kmsKeyName=projects/p/cryptoKeys/k");
              assertThat(request.body()).contains("\"storageClass\":\"NEARLINE\"");
            });
  }

  @ParameterizedTest
  @CsvSource({
    "At least one of the pre-conditions you specified did not hold., OBJECT_MISSING",
    "The request violates a constraint of the organization., STORE_REFUSED"
  })
  void anUpdateOfMetadataNamesItsGeneration(String text, Reason reason) {
    String etag = bucket.put("key", offHeap(CONTENT));
    google.on("ifGenerationMatch=" + etag, Reply.error(412, "conditionNotMet", text));

    assertFails(reason, () -> bucket.updateMetadata("key", etag, Map.of("mode", "33188")));
  }

  @Test
  void aLargeCopyGoesOnUntilTheServerIsDone() {
    String etag = bucket.put("key", offHeap(CONTENT));
    google.on("/rewriteTo/", Reply.of(200, "{\"done\":false,\"rewriteToken\":\"first\"}"));
    google.on("rewriteToken=first", Reply.of(200, "{\"done\":false,\"rewriteToken\":\"second\"}"));
    google.on("rewriteToken=second", (_, emulator) -> emulator.get());

    MemorySegment into = buffer(CONTENT.length);
    bucket.read("copy", bucket.copy("key", etag, "copy"), 0, into);

    assertHolds(into, CONTENT);
    assertThat(google.requests("/rewriteTo/")).hasSize(3);
  }

  @Test
  void aListingFollowsTheServersTokenPastAnEmptyPage() {
    bucket.put("a/key", offHeap(CONTENT));
    google.on("prefix=a/", Reply.of(200, "{\"kind\":\"storage#objects\",\"nextPageToken\":\"a\"}"));
    google.on("pageToken=a", (_, emulator) -> emulator.get());

    assertThat(bucket.list("a/", bucket.list("a/", "", 5).next(), 5).objects())
        .extracting(PlainBucket.Version::key)
        .containsExactly("a/key");
    assertThat(store.hasObjectsUnder("a")).isTrue();
  }
}
