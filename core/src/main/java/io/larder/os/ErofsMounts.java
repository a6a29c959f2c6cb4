package io.larder.os;

import io.larder.base.LarderException;
import java.nio.file.Path;
import java.util.List;
import org.slf4j.Logger;
import org.slf4j.LoggerFactory;

/** Lets the kernel mount an EROFS image that lies in a local file. It needs CAP_SYS_ADMIN. */
public final class ErofsMounts {
  public static final String TYPE = "erofs";

  private static final Logger LOG = LoggerFactory.getLogger(ErofsMounts.class);

  private ErofsMounts() {}

  /**
   * Mounts the image read-only. It throws if the kernel has no EROFS. The descriptor is borrowed,
   * and the kernel keeps the file open until the last unmount.
   */
  public static void mount(Descriptor image, Path target) {
    // From Linux 6.12 the source can be a file. A later version added the option that keeps the
    // image's bytes from being in the page cache twice.
    for (String options : List.of("directio", "")) {
      try {
        Mounts.mountReadOnly(image.path().toString(), target, TYPE, options);
        return;
      } catch (LarderException e) {
        LOG.debug("cannot mount a file with the options '{}': {}", options, e.getMessage());
      }
    }
    try (var loop = LoopDevice.attach(image)) {
      Mounts.mountReadOnly(loop.path().toString(), target, TYPE, "");
    }
  }
}
