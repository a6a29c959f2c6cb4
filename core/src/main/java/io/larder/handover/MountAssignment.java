package io.larder.handover;

import io.larder.base.Hashing;
import io.larder.base.Json;
import io.larder.config.Access;
import io.larder.config.Consent;
import io.larder.config.Options;
import io.larder.config.Settings;
import io.larder.config.StoreOptions;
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
  /** The keys of a Secret that say where the data is, or how it is to be stored. */
  private static final List<String> ADDRESS_KEYS =
      List.of(
          "metaurl",
          "storage",
          "bucket",
          "source",
          "endpoint",
          StoreOptions.REGION,
          StoreOptions.REQUESTER_PAYS,
          StoreOptions.STORAGE_CLASS,
          StoreOptions.KMS_KEY);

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

  /** Digests of the parts of an assignment that only a new server can change. */
  public record Revision(String options, String addresses) {}

  /** Returns a value that stays the same when keys and passwords are rotated. */
  public Revision revision() {
    Map<String, String> values = access.reveal();
    List<String> addresses =
        ADDRESS_KEYS.stream()
            .map(key -> values.getOrDefault(key, ""))
            // A URL may have a password before its host, and a token in its query.
            .map(
                value ->
                    value.replaceFirst("(?s)^(\\w+://)?.*@", "$1").replaceFirst("(?s)\\?.*", ""))
            .toList();
    return new Revision(
        Hashing.shortName(Json.write(options.items()), 8),
        Hashing.shortName(Json.write(addresses), 8));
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
