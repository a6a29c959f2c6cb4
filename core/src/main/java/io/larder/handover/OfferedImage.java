package io.larder.handover;

import io.larder.os.Descriptor;
import java.io.IOException;
import java.util.Optional;

/**
 * The resident copy of a sealed image, which a server has validated and has sent to its FD store.
 * The FD store has the privilege to mount it, which the server may lack.
 */
final class OfferedImage implements AutoCloseable {
  private final Descriptor data;
  private final Descriptor.Status validated;

  /** Borrows the descriptor. */
  OfferedImage(Descriptor data, Descriptor.Status validated) {
    this.data = Descriptor.duplicate(data.number());
    this.validated = validated;
  }

  /** Returns a new descriptor, unless the copy has been changed or evicted since its validation. */
  Optional<Descriptor> open() {
    try {
      return data.status().equals(validated)
          ? Optional.of(Descriptor.duplicate(data.number()))
          : Optional.empty();
    } catch (IOException _) {
      return Optional.empty();
    }
  }

  @Override
  public void close() {
    data.close();
  }
}
