package io.larder.backend.volume.check;

import io.larder.redis.RedisClient;
import java.util.List;

/** Something that is wrong with a volume, and the commands that mend it, if any do. */
public record Problem(String sentence, List<RedisClient.Call> repair) {
  static Problem of(String sentence, RedisClient.Call... repair) {
    return new Problem(sentence, List.of(repair));
  }
}
