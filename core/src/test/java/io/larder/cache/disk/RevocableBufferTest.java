package io.larder.cache.disk;

import static org.assertj.core.api.Assertions.assertThatThrownBy;

import java.io.InterruptedIOException;
import java.lang.foreign.MemorySegment;
import org.junit.jupiter.api.Test;

class RevocableBufferTest {
  @Test
  void lendingFailsIfTheMemoryIsRevokedDuringItsLastStep() {
    var buffer = new RevocableBuffer(MemorySegment.ofArray(new byte[10]), () -> {});

    assertThatThrownBy(() -> buffer.lendTo((_, _) -> buffer.revoke()))
        .isInstanceOf(InterruptedIOException.class);
  }
}
