package io.larder.supervisor;

import io.larder.base.concurrent.Environment;
import io.larder.handover.FdStoreClient;
import io.larder.sealed.ResidentImage;
import io.larder.sealed.SealedImage;
import java.time.Duration;

/**
 * Offers the FD store a sealed image's resident copy, as soon as there is one. The offer is
 * repeated, as the FD store may have been replaced.
 */
final class ImageOffers {
  private static final Duration PERIOD = Duration.ofSeconds(1);

  private ImageOffers() {}

  /**
   * Starts to offer it.
   *
   * @param waits whether to make the first offer before returning, as a new mount needs it at once
   */
  static void start(Environment env, SealedImage image, FdStoreClient fdStore, boolean waits) {
    ResidentImage resident = image.newResidentImage();
    Runnable offer =
        () -> resident.find().ifPresent(copy -> fdStore.offerImage(copy.data(), copy.status()));
    if (waits) {
      offer.run();
    }
    var _ = env.everyUntilInterrupted("image-offers", PERIOD, offer);
  }
}
