package io.larder.handover;

import io.larder.base.Json;
import io.larder.config.Access;
import io.larder.config.Consent;
import io.larder.config.Options;
import io.larder.config.Settings;
import java.util.List;
import java.util.Map;

/**
 * Tells a server what to serve: the back end, its credentials and the mount's options. Because it
 * holds credentials, it is sent only over a socket or a pipe, and never stored.
 *
 * @param isLive whether programs are already using the mount; if so, a server that starts during an
 *     outage waits for the outage to end instead of failing at once
 */
public record MountAssignment(Access access, Options options, String mountPoint, boolean isLive) {
  /** The JSON form. Processes of other releases read it, so its components cannot be renamed. */
  private record Encoded(
      Map<String, String> access,
      boolean tenant,
      List<Access.SecretFile> files,
      Consent consent,
      List<String> options,
      String mountPoint,
      boolean isLive) {}

  public MountAssignment(Access access, Options options, String mountPoint) {
    this(access, options, mountPoint, false);
  }

  public MountAssignment live() {
    return new MountAssignment(access, options, mountPoint, true);
  }

  public String encode() {
    return Json.write(
        new Encoded(
            access.reveal(),
            access.tenant(),
            access.files(),
            access.consent(),
            options.items(),
            mountPoint,
            isLive));
  }

  public static MountAssignment decode(String text) {
    Encoded encoded = Json.read(text, Encoded.class, "a mount's assignment");
    return new MountAssignment(
        Access.of(encoded.access(), encoded.tenant(), encoded.files()).with(encoded.consent()),
        Options.restore(Settings.MOUNT, encoded.options()),
        encoded.mountPoint(),
        encoded.isLive());
  }
}
