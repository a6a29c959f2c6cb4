package io.larder.backend.volume.check;

import io.larder.backend.volume.meta.RecordWrite;
import java.util.List;

/**
 * Something that {@link Fsck} found to be wrong with a volume.
 *
 * @param repair the writes that fix it; empty if it cannot be repaired
 */
public record Problem(String sentence, List<RecordWrite> repair) {
  static Problem of(String sentence, RecordWrite... repair) {
    return new Problem(sentence, List.of(repair));
  }
}
