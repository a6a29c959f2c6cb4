package io.larder.objectstore.s3;

import io.larder.base.LarderException;
import io.larder.base.Reason;
import io.larder.base.net.Trust;
import io.larder.objectstore.http.ProxyException;
import java.util.Set;
import javax.net.ssl.SSLException;
import javax.xml.stream.XMLStreamException;

/**
 * Turns the failure of a request to a bucket into a reason, and a sentence that names its cause.
 */
record S3Failures(S3Location location, S3Credentials keys) {
  private static final Set<String> TRANSIENT_CODES =
      Set.of(
          "RequestTimeout",
          "OperationAborted",
          "ConditionalRequestConflict",
          "SlowDown",
          "InternalError",
          "KMS.KMSInternalException",
          "KMS.DependencyTimeoutException",
          "BadDigest",
          "IncompleteBody");
  private static final Set<String> KEY_CODES =
      Set.of(
          "InvalidAccessKeyId",
          "SignatureDoesNotMatch",
          "InvalidSecurity",
          "InvalidAccessKey",
          "Unauthorized");
  private static final Set<String> TOKEN_CODES =
      Set.of("ExpiredToken", "InvalidToken", "InvalidTokenId", "TokenRefreshRequired");

  /** {@code key} is the object's, or the prefix of a listing. */
  LarderException of(String key, Exception failure) {
    RefusedException refusal = RefusedException.in(failure);
    return refusal != null ? ofRefusal(key, refusal) : ofSilence(failure);
  }

  private LarderException ofSilence(Exception failure) {
    for (Throwable cause = failure; cause != null; cause = cause.getCause()) {
      if (cause instanceof LarderException known) {
        return known;
      } else if (cause instanceof XMLStreamException) {
        return malformed();
      } else if (cause instanceof ProxyException proxy) {
        return new LarderException(
            proxy.isRefusal() ? Reason.STORE_DENIED : Reason.STORE_UNAVAILABLE,
            "cannot reach " + location + ": " + proxy.getMessage());
      } else if (cause instanceof SSLException
          && String.valueOf(cause.getMessage()).contains("unrecognized SSL message")) {
        return failure(
            Reason.STORE_REFUSED,
            "does not speak TLS, so its address may have to begin with http://");
      } else if (cause instanceof SSLException
          && String.valueOf(cause.getMessage())
              .matches(".*alert: (certificate_required|bad_certificate|unknown_ca).*")) {
        return failure(
            Reason.STORE_DENIED,
            "wants a client certificate that it trusts; give ssl-cert and ssl-key in its address");
      }
    }
    return Trust.certificateProblem(failure)
        .map(problem -> failure(Reason.STORE_DENIED, problem))
        .orElseGet(
            () ->
                new LarderException(
                    Reason.STORE_UNAVAILABLE,
                    "cannot reach " + location + ": " + LarderException.describe(failure)));
  }

  private LarderException ofRefusal(String key, RefusedException refusal) {
    int status = refusal.status;
    String code = refusal.code.isEmpty() ? "HTTP " + status : refusal.code;
    if (code.equals("NoSuchBucket")) {
      return failure(Reason.BUCKET_MISSING, "does not exist");
    } else if (code.equals("NoSuchUpload")
        // A server that wants equal parts gives the same code for their sizes.
        || (code.equals("InvalidPart")
            && !refusal.explanation().matches("(?s).*same (length|size).*"))) {
      return failure(Reason.OBJECT_MISSING, "no longer has the upload of " + key);
    } else if (status == 404) {
      return failure(Reason.OBJECT_MISSING, "has no object " + key);
    } else if (status == 412) {
      return replaced(key);
    } else if (status == 416) {
      return wrongLength(key);
    } else if (KEY_CODES.contains(code)) {
      return failure(Reason.STORE_DENIED, "refused the access key or secret key (" + code + ")");
    } else if (TOKEN_CODES.contains(code)) {
      return failure(
          Reason.STORE_DENIED,
          "refused the session token, which has expired or belongs to other keys (" + code + ")");
    } else if (code.equals("InvalidObjectState")) {
      return new LarderException(
          Reason.STORE_REFUSED,
          "the object "
              + key
              + " in "
              + location
              + " is archived, and must be restored before it can be read ("
              + code
              + ")");
    }
    String answer = code + RefusedException.quote(keys.redact(refusal.explanation()));
    if (status == 501 || code.equals("NotImplemented")) {
      return failure(
          Reason.UNSUPPORTED,
          "does not support a request for " + subject(key) + ", and answered " + answer);
    } else if (isTransient(status, code)) {
      return failure(Reason.STORE_UNAVAILABLE, "answered " + answer);
    } else if (code.equals("AccessDenied")) {
      boolean namesCause =
          refusal.explanation().contains("authorized") || location.endpoint().isPresent();
      return failure(
          Reason.STORE_DENIED,
          "denies access to "
              + subject(key)
              + ": "
              + answer
              + (namesCause ? "" : "; check its policy, and whether it needs requester-pays"));
    } else if (status < 400) {
      return failure(Reason.STORE_DENIED, "is at another address, and answered " + answer);
    }
    // The response to a HEAD has no body, so it may be about the credentials too.
    return failure(
        status == 401 || status == 403 || refusal.code.isEmpty()
            ? Reason.STORE_DENIED
            : Reason.STORE_REFUSED,
        "refused a request for "
            + subject(key)
            + ", and answered "
            + answer
            + (refusal.code.isEmpty()
                ? " with no cause; check the endpoint, any proxy, and the keys' rights"
                : ""));
  }

  /**
   * A copy or a completion sends the status 200 before it starts, and a failure only in the body.
   */
  private static boolean isTransient(int status, String code) {
    return status >= 500
        || status == 200
        || status == 408
        || status == 429
        || TRANSIENT_CODES.contains(code)
        || code.contains("Throttl");
  }

  private static String subject(String key) {
    return key.isEmpty() ? "its top level" : "'" + key + "'";
  }

  LarderException replaced(String key) {
    return new LarderException(
        Reason.OBJECT_MISSING, "the object " + key + " in " + location + " was replaced");
  }

  LarderException wrongLength(String key) {
    return new LarderException(
        Reason.CORRUPT, "the object " + key + " in " + location + " has the wrong length");
  }

  LarderException malformed() {
    return failure(
        Reason.STORE_UNAVAILABLE,
        "sent an answer that is not S3's, or that broke off; check the endpoint and its port");
  }

  LarderException notS3() {
    return failure(
        Reason.STORE_REFUSED,
        "does not answer a listing as S3 does; check the endpoint's port and path");
  }

  private LarderException failure(Reason reason, String predicate) {
    return new LarderException(reason, location + " " + predicate);
  }
}
