package io.larder.objectstore.gcs;

import io.larder.base.LarderException;
import io.larder.base.Reason;
import java.util.Set;

/**
 * Turns the failure of a request to a bucket into a reason, and a sentence that names its cause.
 */
record GcsFailures(GcsLocation location) {
  /** The errors with the status 403 that a missing permission causes. A download's has no name. */
  private static final Set<String> PERMISSION_CODES =
      Set.of("", "forbidden", "insufficientPermissions", "PERMISSION_DENIED");

  /** {@code key} is the object's, or the prefix of a listing. */
  LarderException of(Session session, String key, Exception failure) {
    return switch (failure) {
      case RefusedException refusal -> ofRefusal(session, key, refusal);
      case UnreachableException silence ->
          silence.translate(location.toString(), !session.isAmbient());
      default -> notGcs();
    };
  }

  private LarderException ofRefusal(Session session, String key, RefusedException refusal) {
    int status = refusal.status;
    // Any server can be named as an endpoint, and what it says is not for a tenant to read.
    String answer =
        refusal.isStructured || location.server() != GcsLocation.Server.FOREIGN
            ? refusal.answer()
            : refusal.name();
    String subject = key.isEmpty() ? "its top level" : "'" + key + "'";
    if (status == 404) {
      return refusal.says("bucket does not exist")
          ? bucketMissing()
          : failure(Reason.OBJECT_MISSING, "has no object " + key);
    } else if (refusal.isFailedCondition()) {
      return replaced(key);
    } else if (status == 416) {
      return wrongLength(key);
    } else if (refusal.isTransient() || (status == 400 && refusal.says("crc32c"))) {
      return failure(Reason.STORE_UNAVAILABLE, "answered " + answer);
    } else if (refusal.says("requester pays") && refusal.says("no user project")) {
      return failure(
          Reason.STORE_REFUSED,
          "makes the requester pay; set requester-pays to accept the charges");
    } else if (status == 401
        || (status == 403 && !session.hasCredentials() && !refusal.isStructured)) {
      return failure(
          Reason.STORE_DENIED, "refused " + session.describeCredentials() + ": " + answer);
    } else if (status == 403
        && PERMISSION_CODES.contains(refusal.code)
        && !refusal.says("billing account")
        && !refusal.says("kms")) {
      return failure(
          Reason.ACCESS_DENIED,
          "denies access to "
              + subject
              + (session.hasCredentials() ? "" : " for " + session.describeCredentials())
              + ": "
              + answer);
    }
    return failure(
        status == 501 ? Reason.UNSUPPORTED : Reason.STORE_REFUSED,
        "refused a request for " + subject + ", and answered " + answer);
  }

  LarderException bucketMissing() {
    return failure(Reason.BUCKET_MISSING, "does not exist");
  }

  LarderException replaced(String key) {
    return ofObject(Reason.OBJECT_MISSING, key, "was replaced");
  }

  LarderException exists(String key) {
    return ofObject(Reason.EXISTS, key, "exists");
  }

  LarderException wrongLength(String key) {
    return ofObject(Reason.CORRUPT, key, "has the wrong length");
  }

  LarderException wrongChecksum(String key) {
    return ofObject(Reason.CORRUPT, key, "fails its checksum");
  }

  LarderException notGcs() {
    return failure(
        Reason.STORE_REFUSED,
        "does not answer as Google Cloud Storage does; check the endpoint's port and path");
  }

  private LarderException ofObject(Reason reason, String key, String predicate) {
    return new LarderException(reason, "the object " + key + " in " + location + " " + predicate);
  }

  LarderException failure(Reason reason, String predicate) {
    return new LarderException(reason, location + " " + predicate);
  }
}
