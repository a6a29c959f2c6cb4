package io.larder.objectstore;

import static io.larder.objectstore.ContractSupport.AWKWARD_NAMES;
import static io.larder.objectstore.ContractSupport.LIMITS;
import static io.larder.objectstore.ContractSupport.assertFails;
import static io.larder.objectstore.ContractSupport.assertHolds;
import static io.larder.objectstore.ContractSupport.buffer;
import static io.larder.objectstore.ContractSupport.offHeap;
import static io.larder.testkit.SeededBytes.bytes;
import static java.nio.charset.StandardCharsets.UTF_8;
import static org.assertj.core.api.Assertions.assertThat;
import static org.assertj.core.api.Assertions.within;

import com.sun.management.ThreadMXBean;
import io.larder.base.Hashing;
import io.larder.base.LarderException;
import io.larder.base.Reason;
import io.larder.objectstore.PlainBucket.Head;
import io.larder.objectstore.PlainBucket.Listing;
import io.larder.objectstore.PlainBucket.Upload;
import io.larder.objectstore.PlainBucket.Version;
import io.larder.objectstore.PlainBucket.WriteOptions;
import java.io.ByteArrayOutputStream;
import java.io.IOException;
import java.lang.foreign.Arena;
import java.lang.foreign.MemorySegment;
import java.lang.management.ManagementFactory;
import java.nio.ByteBuffer;
import java.nio.ByteOrder;
import java.nio.channels.FileChannel;
import java.nio.file.Files;
import java.nio.file.Path;
import java.time.Duration;
import java.time.Instant;
import java.util.ArrayList;
import java.util.Arrays;
import java.util.List;
import java.util.Map;
import java.util.SortedMap;
import java.util.TreeMap;
import java.util.stream.Stream;
import java.util.zip.CRC32C;
import org.junit.jupiter.api.AfterAll;
import org.junit.jupiter.api.BeforeAll;
import org.junit.jupiter.api.BeforeEach;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.api.TestInstance;
import org.junit.jupiter.api.condition.EnabledIf;
import org.junit.jupiter.api.io.TempDir;
import org.junit.jupiter.params.ParameterizedTest;
import org.junit.jupiter.params.provider.CsvSource;
import org.junit.jupiter.params.provider.ValueSource;

/**
 * The tests that every {@link PlainBucket} must pass. They share one bucket, in which each works
 * under a prefix of its own. A second client stands for another process.
 */
@TestInstance(TestInstance.Lifecycle.PER_CLASS)
public abstract class PlainBucketContract {
  /** A mount streams parts of this size. */
  private static final byte[] PART = bytes(1, 8 << 20);

  private static final byte[] TAIL = bytes(2, 1000);

  private static final Map<String, String> METADATA =
      Map.of("mode", "33188", "uid", "0", "gid", "7", "mtime", "1700000000.5");
  private static final Map<String, String> CHANGE = Map.of("mode", "33261");
  private static final Map<String, String> CHANGED =
      Map.of("mode", "33261", "uid", "0", "gid", "7", "mtime", "1700000000.5");

  private PlainBucket bucket;
  private PlainBucket second;
  private String prefix;
  private String key;

  /** Returns the configuration of a bucket with this name, without creating the bucket. */
  protected abstract StoreConfig configOf(String bucket);

  /** Whether the server copies parts. If not, the client must say that it is unsupported. */
  protected boolean copiesParts() {
    return true;
  }

  /**
   * Whether the server refuses to copy a source that lacks the ETag. Some emulators do not look.
   */
  protected boolean checksSourceOfCopies() {
    return true;
  }

  /** Whether the server knows an upload apart from its parts. */
  protected boolean tracksUploads() {
    return true;
  }

  /** Whether the server says that an upload is missing. An emulator may crash instead. */
  protected boolean reportsMissingUploads() {
    return true;
  }

  protected boolean keepsMetadataOfMarkers() {
    return true;
  }

  /** Returns the bucket's client, for the tests that a subclass adds. */
  protected final PlainBucket bucket() {
    return bucket;
  }

  @BeforeAll
  protected void createBucket() {
    String name = "contract-" + Hashing.randomHex(8);
    create(name);
    bucket = open(name);
    second = open(name);
  }

  protected void create(String name) {
    try (ObjectStore store = configOf(name).open(LIMITS)) {
      store.createBucket();
    }
  }

  protected PlainBucket open(String name) {
    StoreConfig config = configOf(name);
    return StoreConfig.openPlain(() -> config, LIMITS);
  }

  @BeforeEach
  protected void choosePrefix() {
    prefix = Hashing.randomHex(8) + "/";
    key = prefix + "object";
  }

  @AfterAll
  protected void closeClients() {
    bucket.close();
    second.close();
  }

  private void assertStored(String at, String etag, byte[]... pieces) {
    var whole = new ByteArrayOutputStream();
    Arrays.stream(pieces).forEach(whole::writeBytes);
    Version version = second.head(at).orElseThrow();
    assertThat(version).isEqualTo(new Version(at, etag, whole.size(), version.modified()));
    if (whole.size() > 0) {
      MemorySegment into = buffer(whole.size());
      second.read(at, etag, 0, into);
      assertHolds(into, whole.toByteArray());
    }
  }

  /** Returns the keys and prefixes of all pages. */
  private List<String> list(String under, int maxKeys) {
    var found = new ArrayList<String>();
    String token = "";
    do {
      Listing page = (found.size() % 2 == 0 ? bucket : second).list(under, token, maxKeys);
      page.objects().forEach(object -> found.add(object.key()));
      found.addAll(page.prefixes());
      token = page.next();
    } while (!token.isEmpty());
    return found;
  }

  private SortedMap<Integer, String> putParts(Upload upload, byte[]... parts) {
    var etags = new TreeMap<Integer, String>();
    for (byte[] part : parts) {
      etags.put(etags.size() + 1, bucket.putPart(upload, etags.size() + 1, offHeap(part)));
    }
    return etags;
  }

  private Upload begin() {
    return bucket.begin(key, Hashing.randomHex(16));
  }

  @ParameterizedTest
  @ValueSource(ints = {0, 1, (8 << 20) - 1})
  protected void putHeadListAndReadAgreeOnAVersion(int lengthBytes) {
    byte[] content = bytes(3, lengthBytes);
    String etag = bucket.put(key, offHeap(content).asReadOnly());

    assertThat(etag).isNotEmpty().doesNotContain("\"");
    assertStored(key, etag, content);
    Version listed = bucket.list(prefix, "", 10).objects().getFirst();
    assertThat(listed).isEqualTo(new Version(key, etag, lengthBytes, listed.modified()));
    assertThat(listed.modified())
        .isCloseTo(Instant.now(), within(Duration.ofMinutes(20)))
        .isCloseTo(bucket.head(key).orElseThrow().modified(), within(Duration.ofSeconds(1)));
  }

  @ParameterizedTest
  @CsvSource({"0, 1", "1, 999", "999, 1", "100, 200"})
  protected void aRangeIsRead(int offset, int lengthBytes) {
    MemorySegment into = buffer(lengthBytes);
    bucket.read(key, bucket.put(key, offHeap(TAIL)), offset, into);
    assertHolds(into, Arrays.copyOfRange(TAIL, offset, offset + lengthBytes));
  }

  @ParameterizedTest
  @CsvSource({"0, 1001", "999, 2", "1000, 1", "5000000000, 10"})
  protected void aRangeThatPassesTheEndIsCorrupt(long offset, int lengthBytes) {
    String etag = bucket.put(key, offHeap(TAIL));
    assertFails(Reason.CORRUPT, () -> bucket.read(key, etag, offset, buffer(lengthBytes)));
  }

  @Test
  protected void aVersionThatWasReplacedOrDeletedIsMissing() {
    String old = bucket.put(key, offHeap(TAIL));
    String replacement = second.put(key, offHeap(bytes(4, TAIL.length)));

    assertThat(assertFails(Reason.OBJECT_MISSING, () -> bucket.read(key, old, 0, buffer(10))))
        .contains(key);
    assertStored(key, replacement, bytes(4, TAIL.length));

    second.delete(key);
    second.delete(key);

    assertFails(Reason.OBJECT_MISSING, () -> bucket.read(key, replacement, 0, buffer(10)));
    assertThat(bucket.head(key)).isEmpty();
    assertThat(list(prefix, 10)).isEmpty();
  }

  @Test
  @EnabledIf("checksSourceOfCopies")
  protected void aVersionThatWasReplacedIsNotCopied() {
    String old = bucket.put(key, offHeap(TAIL));
    second.put(key, offHeap(bytes(4, TAIL.length)));

    assertFails(Reason.OBJECT_MISSING, () -> bucket.copy(key, old, prefix + "copy"));
    if (copiesParts()) {
      assertFails(Reason.OBJECT_MISSING, () -> bucket.copyPart(begin(), 1, key, old, 0, 10));
    }
    assertThat(list(prefix, 10)).containsExactly(key);
  }

  @Test
  protected void aVersionThatWasDeletedIsNotCopied() {
    String old = bucket.put(key, offHeap(TAIL));
    second.delete(key);

    assertFails(Reason.OBJECT_MISSING, () -> bucket.copy(key, old, prefix + "copy"));
    assertThat(list(prefix, 10)).isEmpty();
  }

  @Test
  protected void aVersionThatWasReplacedByAShorterOneIsMissingAndNotCorrupt() {
    String old = bucket.put(key, offHeap(TAIL));
    second.put(key, offHeap(new byte[1]));
    assertFails(Reason.OBJECT_MISSING, () -> bucket.read(key, old, 500, buffer(10)));
  }

  @ParameterizedTest
  @ValueSource(ints = {1, 2, 1000})
  protected void pagesHaveEachObjectAndPrefixDirectlyUnderThePrefix(int maxKeys) {
    Stream.of("a", "a.txt", "b/1", "b/2", "b/c/3", "c", "d/1", "e")
        .forEach(name -> bucket.put(prefix + name, offHeap(new byte[1])));

    assertThat(list(prefix, maxKeys))
        .map(found -> found.substring(prefix.length()))
        .containsExactlyInAnyOrder("a", "a.txt", "b/", "c", "d/", "e");
    Listing first = bucket.list(prefix, "", maxKeys);
    assertThat(first.objects().size() + first.prefixes().size()).isLessThanOrEqualTo(maxKeys);
    // A mount looks a name up by a prefix that does not end in a slash.
    assertThat(list(prefix + "a", maxKeys))
        .containsExactlyInAnyOrder(prefix + "a", prefix + "a.txt");
    assertThat(list(prefix + "b", maxKeys)).containsExactly(prefix + "b/");
    assertThat(list(prefix + "f", maxKeys)).isEmpty();
    assertThat(list("", 1000)).contains(prefix);
  }

  @Test
  protected void aDirectorysMarkerIsListedAsAPrefixUntilItIsDeleted() {
    String marker = prefix + "directory/";
    bucket.put(marker, offHeap(new byte[0]));

    Listing parent = bucket.list(prefix, "", 10);
    assertThat(parent.objects()).isEmpty();
    assertThat(parent.prefixes()).containsExactly(marker);
    Listing itself = bucket.list(marker, "", 10);
    assertThat(itself.objects()).isEmpty();
    assertThat(itself.prefixes()).isSubsetOf(marker);

    bucket.delete(marker);
    assertThat(list(prefix, 10)).isEmpty();
  }

  @Test
  protected void awkwardKeysStayApart() {
    for (String name : AWKWARD_NAMES) {
      String from = prefix + "from/" + name;
      String to = prefix + "to/" + name + "/" + name;
      byte[] content = name.getBytes(UTF_8);
      assertStored(to, bucket.copy(from, bucket.put(from, offHeap(content)), to), content);
      assertThat(list(prefix + "to/" + name + "/", 10)).containsExactly(to);
    }
    assertThat(list(prefix + "from/", 3))
        .containsExactlyInAnyOrderElementsOf(
            AWKWARD_NAMES.stream().map(name -> prefix + "from/" + name).toList());
    assertThat(list(prefix + "to/", 1000))
        .containsExactlyInAnyOrderElementsOf(
            AWKWARD_NAMES.stream().map(name -> prefix + "to/" + name + "/").toList());
    AWKWARD_NAMES.forEach(name -> bucket.delete(prefix + "from/" + name));
    assertThat(list(prefix + "from/", 1000)).isEmpty();
  }

  @ParameterizedTest
  @ValueSource(ints = {0, 1000})
  protected void aCopyReplacesItsTargetAndOutlivesItsSource(int lengthBytes) {
    byte[] content = bytes(5, lengthBytes);
    String target = prefix + "target";
    bucket.put(target, offHeap(bytes(6, 2000)));
    String etag = bucket.put(key, offHeap(content));

    String copy = bucket.copy(key, etag, target);

    assertThat(bucket.maxCopyBytes()).isGreaterThanOrEqualTo(256 << 20);
    assertStored(key, etag, content);
    bucket.delete(key);
    assertStored(target, copy, content);
  }

  @Test
  protected void anUploadIsInvisibleUntilItIsCompleted() {
    String old = bucket.put(key, offHeap(TAIL));
    Upload replacing = begin();
    Upload creating = bucket.begin(prefix + "new a+b%20?#é", Hashing.randomHex(16));
    SortedMap<Integer, String> replacingParts = putParts(replacing, PART, TAIL);
    SortedMap<Integer, String> creatingParts = putParts(creating, TAIL);

    assertStored(key, old, TAIL);
    assertThat(bucket.head(creating.key())).isEmpty();
    assertThat(list(prefix, 10)).containsExactly(key);

    String etag = bucket.complete(replacing, replacingParts);
    assertStored(key, etag, PART, TAIL);
    assertStored(creating.key(), bucket.complete(creating, creatingParts), TAIL);
    assertThat(bucket.list(key, "", 10).objects()).extracting(Version::etag).containsExactly(etag);
    assertStored(prefix + "copy", bucket.copy(key, etag, prefix + "copy"), PART, TAIL);
  }

  @Test
  protected void aSecondClientContinuesAnUploadWhosePartsCameInAnyOrder() {
    String token = Hashing.randomHex(16);
    Upload begun = bucket.begin(key, token);
    var upload = new Upload(begun.key(), begun.id());
    assertThat(second.partsOf(upload)).isEmpty();
    String third = bucket.putPart(begun, 3, offHeap(TAIL));
    // A client sends a part again if the response was lost.
    bucket.putPart(begun, 1, offHeap(PART));
    String first = bucket.putPart(begun, 1, offHeap(PART));

    var parts = new TreeMap<>(second.partsOf(upload));
    assertThat(parts).isEqualTo(Map.of(1, first, 3, third));
    parts.put(2, second.putPart(upload, 2, offHeap(bytes(8, PART.length))));
    assertThat(bucket.etagIfUploadedWith(key, token)).isEmpty();
    String etag = second.complete(upload, parts);

    assertStored(key, etag, PART, bytes(8, PART.length), TAIL);
    assertThat(bucket.etagIfUploadedWith(key, token)).hasValue(etag);
    assertThat(bucket.etagIfUploadedWith(key, Hashing.randomHex(16))).isEmpty();
    second.put(key, offHeap(TAIL));
    assertThat(bucket.etagIfUploadedWith(key, token)).isEmpty();
  }

  /** A client repeats a completion whose response was lost, and asks by the token if that fails. */
  @Test
  protected void aCompletedUploadSurvivesASecondCompletionAndAnAbort() {
    String token = Hashing.randomHex(16);
    Upload upload = bucket.begin(key, token);
    SortedMap<Integer, String> parts = putParts(upload, TAIL);
    String etag = bucket.complete(upload, parts);
    try {
      etag = second.complete(upload, parts);
    } catch (LarderException e) {
      assertThat(e.reason().isOutage()).as(e.getMessage()).isFalse();
    }
    bucket.abort(upload);

    assertThat(second.etagIfUploadedWith(key, token)).hasValue(etag);
    assertStored(key, etag, TAIL);
  }

  /** A mount that takes over asks for the parts, and must learn that they are not to be resent. */
  @Test
  protected void theUploadOfAnObjectThatIsCompleteIsMissing() {
    Upload upload = begin();
    bucket.complete(upload, putParts(upload, TAIL));
    try {
      assertThat(second.partsOf(upload)).isEmpty();
    } catch (LarderException e) {
      assertThat(e.reason()).as(e.getMessage()).isEqualTo(Reason.OBJECT_MISSING);
    }
  }

  @Test
  protected void anAbortHarmsNeitherTheObjectNorAnotherUploadOfIt() {
    String old = bucket.put(key, offHeap(TAIL));
    Upload aborted = begin();
    Upload other = begin();
    putParts(aborted, bytes(9, 100));
    SortedMap<Integer, String> parts = putParts(other, bytes(10, 100));

    second.abort(aborted);
    second.abort(aborted);

    assertStored(key, old, TAIL);
    assertStored(key, bucket.complete(other, parts), bytes(10, 100));
  }

  /** A server may drop the other uploads of a key when one completes, but must then say so. */
  @Test
  protected void twoUploadsOfOneKeyNeverMix() {
    Upload early = begin();
    Upload late = begin();
    SortedMap<Integer, String> earlyParts = putParts(early, PART, TAIL);
    SortedMap<Integer, String> lateParts = putParts(late, bytes(11, TAIL.length));
    assertThat(second.partsOf(early)).isEqualTo(earlyParts);
    assertThat(second.partsOf(late)).isEqualTo(lateParts);

    String etag = bucket.complete(early, earlyParts);
    assertStored(key, etag, PART, TAIL);
    try {
      assertStored(key, bucket.complete(late, lateParts), bytes(11, TAIL.length));
    } catch (LarderException e) {
      assertThat(e.reason()).as(e.getMessage()).isEqualTo(Reason.OBJECT_MISSING);
      assertStored(key, etag, PART, TAIL);
    }
  }

  /** This is how a mount goes on writing a file after an {@code fsync}. */
  @Test
  protected void aPartIsCopiedFromTheVersionThatTheUploadReplaces() {
    Upload earlier = begin();
    String old = bucket.complete(earlier, putParts(earlier, PART, TAIL));
    Upload upload = begin();
    var parts = new TreeMap<>(Map.of(2, bucket.putPart(upload, 2, offHeap(bytes(12, 10)))));
    if (!copiesParts()) {
      assertFails(Reason.UNSUPPORTED, () -> bucket.copyPart(upload, 1, key, old, 0, PART.length));
      return;
    }

    parts.put(1, bucket.copyPart(upload, 1, key, old, 7, PART.length));

    String etag = bucket.complete(upload, parts);
    assertStored(
        key, etag, Arrays.copyOfRange(PART, 7, PART.length), Arrays.copyOf(TAIL, 7), bytes(12, 10));
  }

  private static WriteOptions withMetadata(boolean isExclusive) {
    return new WriteOptions(METADATA, isExclusive, Hashing.randomHex(16));
  }

  /** Writes {@link #TAIL} under {@link #key}, in one request or as an upload. */
  private String write(boolean isInParts, WriteOptions options) {
    return write(isInParts, options, TAIL);
  }

  private String write(boolean isInParts, WriteOptions options, byte[] content) {
    if (!isInParts) {
      return bucket.put(key, offHeap(content), options);
    }
    Upload upload = bucket.begin(key, options);
    return bucket.complete(upload, putParts(upload, content), options);
  }

  private Map<String, String> metadataOf(String at) {
    return second.headWithMetadata(at).orElseThrow().metadata();
  }

  @ParameterizedTest
  @ValueSource(booleans = {false, true})
  protected void metadataIsStoredCopiedAndReplacedWithItsObject(boolean isInParts) {
    WriteOptions options = withMetadata(/* isExclusive= */ false);
    assertThat(second.headWithMetadata(key)).isEmpty();

    String etag = write(isInParts, options);

    assertThat(second.headWithMetadata(key))
        .hasValue(new Head(second.head(key).orElseThrow(), METADATA));
    assertThat(second.etagIfUploadedWith(key, options.token())).hasValue(etag);
    bucket.copy(key, etag, prefix + "copy");
    assertThat(metadataOf(prefix + "copy")).isEqualTo(METADATA);
    assertStored(key, write(isInParts, WriteOptions.NONE, bytes(13, 100)), bytes(13, 100));
    assertThat(metadataOf(key)).isEmpty();
    assertThat(second.etagIfUploadedWith(key, "")).isEmpty();
  }

  @ParameterizedTest
  @ValueSource(booleans = {false, true})
  protected void anUpdateOfMetadataKeepsEverythingElse(boolean isInParts) {
    WriteOptions options = withMetadata(/* isExclusive= */ false);

    String etag = second.updateMetadata(key, write(isInParts, options), CHANGE);

    assertStored(key, etag, TAIL);
    assertThat(metadataOf(key)).isEqualTo(CHANGED);
    assertThat(bucket.etagIfUploadedWith(key, options.token())).hasValue(etag);
    assertThat(bucket.list(key, "", 10).objects()).extracting(Version::etag).containsExactly(etag);
    assertThat(bucket.updateMetadata(key, etag, CHANGE)).isEqualTo(etag);
    assertStored(key, bucket.updateMetadata(key, etag, METADATA), TAIL);
    assertThat(metadataOf(key)).isEqualTo(METADATA);
  }

  @Test
  protected void anEmptyObjectGetsItsFirstMetadata() {
    assertStored(key, bucket.updateMetadata(key, bucket.put(key, buffer(0)), CHANGE));
    assertThat(metadataOf(key)).isEqualTo(CHANGE);
  }

  @Test
  protected void theMetadataOfAVersionThatWasReplacedOrDeletedIsNotUpdated() {
    String old = bucket.put(key, offHeap(TAIL));
    String replacement = second.put(key, offHeap(bytes(4, TAIL.length)));

    assertFails(Reason.OBJECT_MISSING, () -> bucket.updateMetadata(key, old, CHANGE));
    assertStored(key, replacement, bytes(4, TAIL.length));
    assertThat(metadataOf(key)).isEmpty();
    second.delete(key);
    assertFails(Reason.OBJECT_MISSING, () -> bucket.updateMetadata(key, replacement, CHANGE));
    assertThat(list(prefix, 10)).isEmpty();
  }

  private void assertMarker(String marker, Map<String, String> metadata) {
    assertThat(metadataOf(marker)).isEqualTo(keepsMetadataOfMarkers() ? metadata : Map.of());
  }

  /** A mount gives such a directory a marker when its mode is changed. */
  @Test
  protected void aDirectoryWithoutAMarkerHasNoMetadataUntilItGetsOne() {
    String marker = prefix + "directory/";
    String child = bucket.put(marker + "child", offHeap(TAIL));

    assertThat(bucket.headWithMetadata(marker).map(Head::metadata).orElse(Map.of())).isEmpty();
    try {
      bucket.updateMetadata(marker, "", METADATA);
    } catch (LarderException e) {
      assertThat(e.reason()).as(e.getMessage()).isEqualTo(Reason.OBJECT_MISSING);
      bucket.put(marker, buffer(0), withMetadata(/* isExclusive= */ false));
    }

    assertMarker(marker, METADATA);
    assertStored(marker + "child", child, TAIL);
  }

  @Test
  protected void aMarkerHasMetadataThatIsUpdatedAndCopied() {
    String marker = prefix + "directory/";
    String copy = prefix + "copy/";
    assertThat(second.headWithMetadata(marker)).isEmpty();
    assertFails(Reason.OBJECT_MISSING, () -> bucket.updateMetadata(marker, "", CHANGE));
    assertFails(Reason.OBJECT_MISSING, () -> bucket.copy(marker, "", copy));

    bucket.put(marker, buffer(0), withMetadata(/* isExclusive= */ true));
    String child = bucket.put(marker + "child", offHeap(TAIL));
    assertMarker(marker, METADATA);
    String etag = bucket.updateMetadata(marker, "", CHANGE);
    bucket.copy(marker, etag, copy);

    assertMarker(marker, CHANGED);
    assertMarker(copy, CHANGED);
    assertStored(marker + "child", child, TAIL);
    assertThat(bucket.list(prefix, "", 10).prefixes()).containsExactlyInAnyOrder(marker, copy);
    bucket.put(copy, buffer(0), withMetadata(/* isExclusive= */ false));
    assertMarker(copy, METADATA);
  }

  @Test
  protected void anExclusivePutOfAMarkerLeavesAnEarlierOneAsItIs() {
    String marker = prefix + "directory/";
    second.put(marker, buffer(0), new WriteOptions(CHANGE, false, ""));

    assertFails(
        Reason.EXISTS, () -> bucket.put(marker, buffer(0), withMetadata(/* isExclusive= */ true)));

    assertMarker(marker, CHANGE);
  }

  @ParameterizedTest
  @ValueSource(booleans = {false, true})
  protected void anExclusiveWriteNeedsAFreeKey(boolean isInParts) {
    String other = second.put(key, offHeap(bytes(4, 10)));

    assertThat(
            assertFails(
                Reason.EXISTS, () -> write(isInParts, withMetadata(/* isExclusive= */ true))))
        .contains(key);

    assertStored(key, other, bytes(4, 10));
    second.delete(key);
    assertStored(key, write(isInParts, withMetadata(/* isExclusive= */ true)), TAIL);
  }

  @Test
  protected void anExclusiveUploadLosesToAnObjectThatAppearsMeanwhile() {
    WriteOptions options = withMetadata(/* isExclusive= */ true);
    Upload upload = bucket.begin(key, options);
    SortedMap<Integer, String> parts = putParts(upload, PART, TAIL);
    String other = second.put(key, offHeap(bytes(4, 10)));

    assertFails(Reason.EXISTS, () -> bucket.complete(upload, parts, options));
    bucket.abort(upload);

    assertStored(key, other, bytes(4, 10));
    assertThat(bucket.etagIfUploadedWith(key, options.token())).isEmpty();
  }

  /** Returns data that ends in its own CRC32C. All such data of one length has the same CRC32C. */
  private static byte[] checksummed(int seed) {
    byte[] data = bytes(seed, 1000);
    var crc = new CRC32C();
    crc.update(data, 0, data.length - Integer.BYTES);
    ByteBuffer.wrap(data)
        .order(ByteOrder.LITTLE_ENDIAN)
        .putInt(data.length - Integer.BYTES, (int) crc.getValue());
    return data;
  }

  @Test
  protected void aPartIsReplacedAndOneThatIsLeftOutIsDropped() {
    Upload upload = begin();
    putParts(upload, checksummed(1), TAIL);

    assertStored(key, bucket.complete(upload, putParts(upload, checksummed(2))), checksummed(2));
  }

  @ParameterizedTest
  @ValueSource(booleans = {false, true})
  protected void aLateRequestForAPartNeverReachesTheObject(boolean isCopy) {
    String source = prefix + "source";
    String etag = bucket.put(source, offHeap(checksummed(1)));
    Upload upload = begin();
    SortedMap<Integer, String> parts = putParts(upload, checksummed(2));
    if (isCopy && copiesParts()) {
      second.copyPart(upload, 1, source, etag, 0, checksummed(1).length);
    } else {
      second.putPart(upload, 1, offHeap(checksummed(1)));
    }

    try {
      assertStored(key, bucket.complete(upload, parts), checksummed(2));
    } catch (LarderException e) {
      assertThat(e.reason()).as(e.getMessage()).isEqualTo(Reason.OBJECT_MISSING);
      assertThat(bucket.head(key)).isEmpty();
    }
  }

  @Test
  @EnabledIf("copiesParts")
  protected void partsOfUnequalSizesEndInAShortCopy() {
    String source = prefix + "source";
    String etag = bucket.put(source, offHeap(TAIL));
    byte[] shorter = bytes(13, (5 << 20) + 1);
    Upload upload = begin();
    SortedMap<Integer, String> parts = putParts(upload, shorter, PART);
    bucket.copyPart(upload, 3, source, etag, 0, 3);
    parts.put(3, bucket.copyPart(upload, 3, source, etag, 997, 3));

    assertThat(bucket.needsEqualParts()).isFalse();
    assertStored(
        key, bucket.complete(upload, parts), shorter, PART, Arrays.copyOfRange(TAIL, 997, 1000));
  }

  @Test
  protected void aMappedPartIsNotCopiedToTheHeap(@TempDir Path directory) throws IOException {
    byte[] content = bytes(14, 48 << 20);
    var threads = (ThreadMXBean) ManagementFactory.getThreadMXBean();
    Upload upload = begin();
    putParts(upload, TAIL);
    try (var arena = Arena.ofShared();
        var file = FileChannel.open(Files.write(directory.resolve("part"), content))) {
      MemorySegment mapped = file.map(FileChannel.MapMode.READ_ONLY, 0, content.length, arena);
      long before = threads.getCurrentThreadAllocatedBytes();

      String part = bucket.putPart(upload, 1, mapped);

      assertThat(threads.getCurrentThreadAllocatedBytes() - before).isLessThan(content.length / 4);
      assertStored(key, bucket.complete(upload, new TreeMap<>(Map.of(1, part))), content);
    }
  }

  @Test
  @EnabledIf("reportsMissingUploads")
  protected void anUploadThatWasDiscardedIsMissing() {
    Upload upload = begin();
    SortedMap<Integer, String> parts = putParts(upload, TAIL);
    second.abort(upload);
    // Only this discards Azure's blocks.
    Upload next = begin();
    String other = bucket.complete(next, putParts(next, bytes(4, 10)));

    assertFails(Reason.OBJECT_MISSING, () -> bucket.complete(upload, parts));
    if (tracksUploads()) {
      assertFails(Reason.OBJECT_MISSING, () -> bucket.putPart(upload, 2, offHeap(TAIL)));
    }
    assertStored(key, other, bytes(4, 10));
  }

  @Test
  protected void aMissingBucketIsNamed() {
    String name = "contract-" + Hashing.randomHex(8);
    try (PlainBucket missing = StoreConfig.openPlain(() -> configOf(name), LIMITS)) {
      assertThat(assertFails(Reason.BUCKET_MISSING, () -> missing.list("", "", 1)))
          .contains(name, missing.toString());
    }
  }
}
