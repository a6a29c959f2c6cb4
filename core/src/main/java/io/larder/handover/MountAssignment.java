package io.larder.handover;

import io.larder.base.Json;
import io.larder.config.Access;
import io.larder.config.Consent;
import io.larder.config.Options;
import io.larder.config.Settings;
import java.util.List;
import java.util.Map;

/**
 * What a server is to serve. It travels only over the socket, as it holds credentials.
 *
 * @param isLive whether programs depend on this server, which should then wait out an outage and
 *     not fail at once
 */
public record MountAssignment(Access access, Options options, String mountPoint, boolean isLive) {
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
