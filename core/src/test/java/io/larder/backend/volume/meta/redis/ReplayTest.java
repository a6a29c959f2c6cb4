package io.larder.backend.volume.meta.redis;

import static io.larder.backend.volume.format.VolumeTree.ROOT;
import static io.larder.backend.volume.meta.redis.ScriptVolume.SESSION;
import static io.larder.vfs.model.RenameMode.EXCHANGE;
import static org.assertj.core.api.Assertions.assertThat;

import io.larder.backend.volume.format.Slice;
import io.larder.backend.volume.format.SliceRef;
import io.larder.backend.volume.meta.TreeWriter;
import io.larder.base.Reason;
import io.larder.redis.RedisClient;
import io.larder.testkit.FaultProxy;
import io.larder.vfs.model.Allocation;
import io.larder.vfs.model.AttributeChange;
import io.larder.vfs.model.Attributes;
import io.larder.vfs.model.FileType;
import io.larder.vfs.model.Name;
import io.larder.vfs.model.RequestId;
import io.larder.vfs.model.UploadedSlice;
import io.larder.vfs.model.XattrAction;
import java.time.Instant;
import java.util.List;
import java.util.concurrent.atomic.AtomicInteger;
import java.util.function.Function;
import org.junit.jupiter.api.AutoClose;
import org.junit.jupiter.api.Test;
import redis.clients.jedis.Protocol.Command;

/** A change is applied exactly once, however often it is sent. */
class ReplayTest {
  private static final Name NEW = Name.of("new");

  @AutoClose private final ScriptVolume volume = new ScriptVolume(0);
  private final long file = volume.file(ROOT, "file");

  private Attributes create(RequestId id, String name) {
    return volume.tree.create(
        id, ROOT, Name.of(name), volume.nextInode(), ScriptVolume.node(FileType.FILE));
  }

  private void assertMadeOnce(Function<RequestId, Object> change) {
    RequestId id = volume.nextRequest();
    Object result = change.apply(id);
    volume.assertWritesNothing(() -> assertThat(change.apply(id)).isEqualTo(result));
  }

  @Test
  void aRequestThatComesAgainGetsItsResultAndWritesNothing() {
    assertMadeOnce(id -> create(id, "other"));
    assertMadeOnce(id -> volume.tree.link(id, file, ROOT, NEW));
    assertMadeOnce(id -> volume.tree.rename(id, ROOT, NEW, ROOT, Name.of("other"), EXCHANGE));
    assertMadeOnce(id -> volume.tree.remove(id, ROOT, NEW, false));
    assertMadeOnce(
        id ->
            volume.data.commit(
                id, file, List.of(new UploadedSlice(0, 100, 10)), Instant.EPOCH, List.of()));
    assertMadeOnce(id -> volume.data.copy(id, file, 0, file, 10, 10));
    assertMadeOnce(id -> volume.data.allocate(id, file, new Allocation(2, 2, true, true)));
    assertMadeOnce(
        id ->
            volume.data.setAttributes(
                id, file, new AttributeChange(null, null, null, null, null, 5L), true));
    assertMadeOnce(
        id -> {
          volume.tree.changeXattr(id, file, NEW, XattrAction.CREATE, new byte[1]);
          return "done";
        });
  }

  @Test
  void aCommitThatComesAgainDoesNotCoverALaterOneFromAnotherSlot() {
    Runnable commit =
        () ->
            volume.data.commit(
                new RequestId("slow", 1),
                file,
                List.of(new UploadedSlice(0, 100, 10)),
                Instant.EPOCH,
                List.of());
    commit.run();
    SliceRef later = volume.write(file, 0, 10);

    commit.run();

    assertThat(volume.records(file, 0)).extracting(Slice::id).containsExactly(100L, later.id());
  }

  @Test
  void aRequestThatWasOvertakenIsRefused() {
    create(new RequestId("slot", 10), "later");
    volume.assertRefused(Reason.INTERRUPTED, () -> create(new RequestId("slot", 9), "earlier"));
  }

  @Test
  void aRefusedRequestIsEvaluatedAgainWhenItComesAgain() {
    RequestId id = volume.nextRequest();
    volume.assertRefused(Reason.EXISTS, () -> create(id, "file"));
    volume.unlink(ROOT, "file");

    assertThat(create(id, "file").inode()).isNotEqualTo(file);
  }

  @Test
  void aSlotHasOneKeyWhichOutlastsTheLease() {
    for (int sequence = 1; sequence <= 5; sequence++) {
      create(new RequestId("slot", sequence), "file" + sequence);
    }
    assertThat(volume.keys().keySet())
        .filteredOn(key -> key.contains("request:slot"))
        .containsExactly("larder:v1:request:slot");
    assertThat(volume.redis.call(Command.TTL, "larder:v1:request:slot").number())
        .isGreaterThan(ScriptVolume.LEASE.toSeconds());
  }

  @Test
  void aCallWhoseReplyIsLostRepeatsItselfUnderTheSameNumber() {
    try (var proxy = new FaultProxy(volume.url);
        RedisClient redis = ScriptVolume.connect(proxy.url())) {
      TreeWriter tree = volume.client(redis, SESSION).tree();
      tree.link(null, file, ROOT, Name.of("loads the script"));
      var sent = new AtomicInteger();
      proxy.setRule(
          piece ->
              piece.contains("EVALSHA") && sent.incrementAndGet() == 1
                  ? FaultProxy.Action.LOSE_REPLY
                  : FaultProxy.Action.PASS);

      assertThat(tree.link(null, file, ROOT, NEW).links()).isEqualTo(3);
      assertThat(sent).hasValue(2);
    }
  }

  @Test
  void noChangeIsMadeToAnotherGenerationOfTheVolume() {
    volume.redis.call(Command.DEL, RedisKeys.GENERATION);
    volume.assertRefused(Reason.WRONG_VOLUME, () -> volume.write(file, 0, 1));
    volume.incarnations.check();
    volume.assertRefused(Reason.WRONG_VOLUME, () -> volume.unlink(ROOT, "file"));
  }

  @Test
  void aSwapIsMadeOnlyFromTheExpectedValue() {
    RedisMetaWriter writer = volume.client.writer();
    for (String field : List.of("", "field")) {
      String key = "key" + field;
      assertThat(writer.swap(key, field, "", "a")).isTrue();
      volume.assertWritesNothing(() -> assertThat(writer.swap(key, field, "", "b")).isFalse());
      assertThat(writer.swap(key, field, "a", "b")).isTrue();
    }
    assertThat(volume.keys()).containsEntry("key", "b").containsEntry("keyfield", "[field=b]");
    assertThat(writer.swap("keyfield", "field", "b", "")).isTrue();
    assertThat(volume.keys()).doesNotContainKey("keyfield");
  }
}
