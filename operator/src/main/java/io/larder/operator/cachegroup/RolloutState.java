package io.larder.operator.cachegroup;

import io.fabric8.kubernetes.api.model.HasMetadata;
import io.larder.base.Json;
import io.larder.base.LarderException;
import io.larder.crds.Api;
import java.time.Duration;
import java.time.Instant;
import java.util.Map;
import java.util.Optional;
import org.jspecify.annotations.Nullable;

/**
 * What a rollout must remember when the operator restarts. It is JSON in an annotation of the
 * group's workload, so the names of the components are a format. The status would not do, because
 * CRDs that have not been upgraded would drop it.
 *
 * @param member the member that is being updated; null between members
 * @param hasExtraMember whether a Dedicated group runs one more member, to take the others' blocks
 * @param extraSinceEpochSeconds when this rollout asked for an extra member, even if it has since
 *     given that up; 0 if it has not asked
 */
record RolloutState(
    int version, @Nullable Update member, boolean hasExtraMember, long extraSinceEpochSeconds) {
  private static final int VERSION = 1;
  private static final String ANNOTATION = Api.GROUP + "/rollout";

  static final RolloutState IDLE = new RolloutState(VERSION, null, false, 0);

  /**
   * The update of one member.
   *
   * @param instance the {@link GroupMember#instance} that is to end
   * @param sinceEpochSeconds when its hand-over began, and later when it was stopped
   * @param isRestart whether the pod stays
   * @param hasTurn whether the group had to take its turn in the {@link RolloutQueue} for this
   */
  record Update(
      String id, String instance, long sinceEpochSeconds, boolean isRestart, boolean hasTurn) {
    Update stopping(Instant time, boolean keepsPod) {
      return new Update(id, instance, time.getEpochSecond(), keepsPod, hasTurn);
    }

    boolean isOlderThan(Duration time, Instant now) {
      return !now.isBefore(Instant.ofEpochSecond(sinceEpochSeconds).plus(time));
    }
  }

  /** A state that cannot be understood is dropped, and the rollout starts again from the pods. */
  static RolloutState of(HasMetadata workload) {
    try {
      return Optional.ofNullable(workload.getMetadata().getAnnotations().get(ANNOTATION))
          .map(text -> Json.read(text, RolloutState.class, ANNOTATION))
          .filter(state -> state.version == VERSION)
          .orElse(IDLE);
    } catch (LarderException _) {
      return IDLE;
    }
  }

  void writeTo(HasMetadata workload) {
    workload.getMetadata().setAnnotations(Map.of(ANNOTATION, Json.write(this)));
  }

  RolloutState with(@Nullable Update update) {
    return new RolloutState(VERSION, update, hasExtraMember, extraSinceEpochSeconds);
  }

  RolloutState withExtraMember(Instant now) {
    return new RolloutState(VERSION, member, true, now.getEpochSecond());
  }

  RolloutState withExtraMemberGivenUp() {
    return new RolloutState(VERSION, member, false, extraSinceEpochSeconds);
  }

  boolean hasAskedForExtraMember() {
    return extraSinceEpochSeconds != 0;
  }
}
