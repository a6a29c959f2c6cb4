package io.larder.objectstore.gcs;

import static io.larder.objectstore.ContractSupport.LIMITS;
import static io.larder.objectstore.ContractSupport.assertFails;
import static io.larder.objectstore.ContractSupport.assertHolds;
import static io.larder.objectstore.ContractSupport.buffer;
import static io.larder.objectstore.ContractSupport.offHeap;
import static io.larder.testkit.SeededBytes.bytes;
import static org.assertj.core.api.Assertions.assertThat;

import com.google.gson.JsonObject;
import com.google.gson.JsonParser;
import io.larder.base.Reason;
import io.larder.objectstore.PlainBucket;
import io.larder.objectstore.StoreConfig;
import io.larder.testkit.GcsEmulator;
import io.larder.testkit.GoogleStub;
import io.larder.testkit.GoogleStub.Reply;
import io.larder.testkit.GoogleStub.Request;
import java.lang.foreign.MemorySegment;
import java.util.List;
import java.util.Map;
import java.util.SortedMap;
import java.util.TreeMap;
import java.util.function.Supplier;
import org.junit.jupiter.api.AfterEach;
import org.junit.jupiter.api.BeforeEach;
import org.junit.jupiter.api.Tag;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.params.ParameterizedTest;
import org.junit.jupiter.params.provider.ValueSource;

/**
 * Tests uploads of more parts than one request composes, with a server that deletes sources as
 * Google's does.
 */
class CompositeUploadsTest {
  private static final int PART_BYTES = 10;

  private final GoogleStub google = new GoogleStub();
  private final String name = GcsEmulator.newBucket();
  private final PlainBucket direct =
      StoreConfig.openPlain(() -> Configs.anonymous(GcsEmulator.endpoint(), name), LIMITS);
  private final PlainBucket bucket =
      StoreConfig.openPlain(() -> Configs.anonymous(google.url(), name), LIMITS);
  private final PlainBucket.Upload upload = bucket.begin("object", "token");

  @BeforeEach
  void deleteSources() {
    google.on("/compose", this::composeAndDelete);
  }

  private Reply composeAndDelete(Request request, Supplier<Reply> emulator) {
    Reply reply = emulator.get();
    JsonObject body = JsonParser.parseString(request.body()).getAsJsonObject();
    if (reply.status() == 200 && body.get("deleteSourceObjects").getAsBoolean()) {
      body.getAsJsonArray("sourceObjects")
          .forEach(source -> direct.delete(source.getAsJsonObject().get("name").getAsString()));
    }
    return reply;
  }

  @AfterEach
  void close() {
    bucket.close();
    direct.close();
    google.close();
  }

  private SortedMap<Integer, String> putParts(int count) {
    MemorySegment content = offHeap(bytes(count, count * PART_BYTES));
    var parts = new TreeMap<Integer, String>();
    for (int number = count; number > 0; number--) {
      parts.put(
          number,
          direct.putPart(upload, number, content.asSlice((number - 1L) * PART_BYTES, PART_BYTES)));
    }
    return parts;
  }

  private void assertComplete(String etag, int count) {
    MemorySegment into = buffer(count * PART_BYTES);
    direct.read("object", etag, 0, into);
    assertHolds(into, bytes(count, count * PART_BYTES));
    assertThat(direct.etagIfUploadedWith("object", "token")).hasValue(etag);
    assertThat(allObjects()).doesNotContain(CompositeUploads.PREFIX);
  }

  private String allObjects() {
    return GcsEmulator.curl("/storage/v1/b/" + name + "/o");
  }

  @ParameterizedTest
  @ValueSource(ints = {32, 33})
  void partsAreJoinedInOrderAndLeaveNothingBehind(int count) {
    assertComplete(bucket.complete(upload, putParts(count)), count);
  }

  @Test
  @Tag("long")
  void partsAreJoinedInThreeRounds() {
    assertComplete(bucket.complete(upload, putParts(1060)), 1060);
  }

  @Test
  void anotherProcessFinishesACompletionThatBrokeOffBetweenRounds() {
    SortedMap<Integer, String> parts = putParts(70);
    google.on("/object/compose", Reply.error(503, "backendError", "Try again."));
    assertFails(Reason.STORE_UNAVAILABLE, () -> bucket.complete(upload, parts));
    assertThat(allObjects()).contains("00033-00064").doesNotContain("00033-00033");

    assertThat(direct.partsOf(upload)).isEqualTo(parts);
    assertComplete(direct.complete(upload, parts), 70);
  }

  @Test
  void aCompletionIsRepeatedAfterTheResponseOfARoundWasLost() {
    SortedMap<Integer, String> parts = putParts(33);
    google.on(
        "00001-00032",
        (request, emulator) -> {
          composeAndDelete(request, emulator);
          return Reply.error(504, "gatewayTimeout", "Lost.");
        });
    assertFails(Reason.STORE_UNAVAILABLE, () -> bucket.complete(upload, parts));
    assertComplete(bucket.complete(upload, parts), 33);
  }

  @Test
  void partsThatAreLateOrLeftOutNeitherReachTheObjectNorRemain() {
    SortedMap<Integer, String> parts = putParts(33);
    direct.putPart(upload, 2, buffer(PART_BYTES));
    direct.putPart(upload, 34, buffer(PART_BYTES));

    assertComplete(bucket.complete(upload, parts), 33);
  }

  @Test
  void partsThatWereJoinedDoNotStandInForOtherContent() {
    SortedMap<Integer, String> parts = putParts(33);
    google.on("/object/compose", Reply.error(503, "backendError", "Try again."));
    assertFails(Reason.STORE_UNAVAILABLE, () -> bucket.complete(upload, parts));
    parts.put(2, direct.putPart(upload, 2, buffer(PART_BYTES)));

    assertFails(Reason.OBJECT_MISSING, () -> direct.complete(upload, parts));
  }

  @Test
  void theServerChecksThatAnExclusiveCompletionFindsNoObject() {
    SortedMap<Integer, String> parts = putParts(33);
    google.on(
        "/object/compose",
        (request, emulator) ->
            request.target().contains("ifGenerationMatch=0")
                ? Reply.error(
                    412,
                    "conditionNotMet",
                    "At least one of the pre-conditions you specified did not hold.")
                : emulator.get());

    assertFails(
        Reason.EXISTS,
        () -> bucket.complete(upload, parts, new PlainBucket.WriteOptions(Map.of(), true, "")));

    bucket.abort(upload);
    assertThat(allObjects()).doesNotContain(CompositeUploads.PREFIX);
  }

  @Test
  void anAbortLeavesNothingBehind() {
    SortedMap<Integer, String> parts = putParts(3);

    bucket.abort(upload);

    assertThat(allObjects()).doesNotContain(CompositeUploads.PREFIX);
    assertFails(Reason.OBJECT_MISSING, () -> bucket.complete(upload, parts));
    assertThat(bucket.head("object")).isEmpty();
  }

  @Test
  void thePrefixOfThePartsIsHiddenAndReserved() {
    putParts(1);
    assertThat(bucket.list("", "", 10))
        .isEqualTo(new PlainBucket.Listing(List.of(), List.of(), ""));
    assertFails(Reason.NOT_PERMITTED, () -> bucket.put(CompositeUploads.PREFIX, buffer(0)));
  }
}
