package io.larder.fuse.control;

import static org.assertj.core.api.Assertions.assertThatCode;
import static org.assertj.core.api.Assertions.assertThatThrownBy;

import io.larder.config.GroupSettings;
import io.larder.config.Options;
import io.larder.config.Settings;
import io.larder.warmup.WarmupSpec;
import java.util.List;
import org.junit.jupiter.params.ParameterizedTest;
import org.junit.jupiter.params.provider.CsvSource;

/** Tests which orders a mount takes through {@code .control}. */
class ControlPolicyTest {
  @ParameterizedTest
  @CsvSource({
    "EVICT, , true, evict data",
    "WARM, 3600, true, pin or unpin data",
    "WARM, 0, true, pin or unpin data",
    "CHECK, 0, false, pin or unpin data",
    "WARM, , false, warm its cache group",
    "REPAIR, , false, warm its cache group",
    "WARM, , true, ",
    "CHECK, , false, "
  })
  void aRestrictedMountDoesOnlyWhatAReaderCould(
      WarmupSpec.Action action, Long pinMillis, boolean isLocal, String refused) {
    var order =
        new WarmupSpec(
            action,
            List.of(),
            List.of(),
            false,
            1,
            0,
            0,
            false,
            isLocal,
            pinMillis == null ? null : new WarmupSpec.PinRequest(1, true, pinMillis, 0),
            null);
    Options open = Options.NONE.with(GroupSettings.NAME, "gpu");
    ControlPolicy restricted = ControlPolicy.of(open.with(Settings.RESTRICT_CONTROL, "true"));

    assertThatCode(() -> ControlPolicy.of(open).checkWarmup(order)).doesNotThrowAnyException();
    if (refused == null) {
      assertThatCode(() -> restricted.checkWarmup(order)).doesNotThrowAnyException();
    } else {
      assertThatThrownBy(() -> restricted.checkWarmup(order))
          .hasMessageContaining("may not " + refused);
    }
  }
}
