package io.larder.objectstore.azure;

import io.larder.base.LarderException;
import io.larder.base.Reason;
import io.larder.base.concurrent.Environment;
import io.larder.base.net.Trust;
import io.larder.objectstore.http.ProxyException;
import java.io.IOException;
import java.time.Duration;
import java.time.Instant;
import javax.net.ssl.SSLException;

/** Translates the failures of requests to one container. */
final class Failures {
  /** Azure refuses a signed request whose date is further than this from its own. */
  private static final Duration MAX_CLOCK_SKEW = Duration.ofMinutes(15);

  private final AzureSettings settings;

  Failures(AzureSettings settings) {
    this.settings = settings;
  }

  static boolean isTransient(int status) {
    return (status >= 500 && status != 501) || status == 408 || status == 429;
  }

  static LarderException ofConnection(String server, IOException cause) {
    if (Thread.currentThread().isInterrupted()) {
      return LarderException.interrupted();
    } else if (cause instanceof ProxyException failure) {
      return new LarderException(
          failure.isRefusal() ? Reason.STORE_DENIED : Reason.STORE_UNAVAILABLE,
          "cannot reach " + server + ": " + failure.getMessage());
    } else if (cause instanceof SSLException
        && String.valueOf(cause.getMessage()).contains("unrecognized SSL message")) {
      return new LarderException(
          Reason.STORE_REFUSED,
          server + " does not speak TLS, so its address may have to begin with http://");
    }
    return Trust.certificateProblem(cause)
        .map(problem -> new LarderException(Reason.STORE_DENIED, server + " " + problem))
        .orElseGet(
            () ->
                new LarderException(
                    Reason.STORE_UNAVAILABLE,
                    "cannot reach " + server + ": " + LarderException.describe(cause)));
  }

  LarderException replaced(String key) {
    return new LarderException(Reason.OBJECT_MISSING, objectName(key) + " was replaced");
  }

  LarderException exists(String key) {
    return new LarderException(
        Reason.EXISTS, (key.isEmpty() ? settings.toString() : objectName(key)) + " exists");
  }

  LarderException wrongLength(String key) {
    return new LarderException(Reason.CORRUPT, objectName(key) + " has the wrong length");
  }

  LarderException damaged(String key) {
    return new LarderException(
        Reason.STORE_UNAVAILABLE, objectName(key) + " was damaged in transit");
  }

  String objectName(String key) {
    return "the object " + key + " in " + settings;
  }

  /** {@code key} is that of the request's object, or the prefix of its listing. */
  LarderException of(String key, Refusal refusal) {
    String code = refusal.sourceCode().isEmpty() ? refusal.code() : refusal.sourceCode();
    return switch (code) {
      case "" -> ofOtherServer(refusal.status());
      case "ContainerNotFound", "ContainerBeingDeleted" ->
          new LarderException(Reason.BUCKET_MISSING, settings + " does not exist");
      case "BlobNotFound" -> missing(key);
      case "ConditionNotMet", "SourceConditionNotMet" -> replaced(key);
      case "InvalidBlockList" ->
          new LarderException(
              Reason.OBJECT_MISSING,
              settings
                  + " no longer has the upload of "
                  + key
                  + ", as another client has written or deleted that name");
      case "BlobAlreadyExists", "ContainerAlreadyExists", "PathAlreadyExists" -> exists(key);
      case "DirectoryIsNotEmpty", "DirectoryNotEmpty" ->
          new LarderException(
              Reason.NOT_EMPTY, "the directory " + key + " in " + settings + " is not empty");
      case "BlobArchived", "BlobBeingRehydrated" ->
          new LarderException(
              Reason.STORE_REFUSED,
              objectName(key)
                  + " is archived, and cannot be used until it has been rehydrated ("
                  + code
                  + ")");
      case "InvalidRange" -> wrongLength(key);
      case "Md5Mismatch" -> damaged(key);
      case "AuthorizationPermissionMismatch",
          "AuthorizationResourceTypeMismatch",
          "InsufficientAccountPermissions" ->
          accessDenied(key, code);
      case "CannotVerifyCopySource" -> ofCopySource(key, refusal);
      default -> ofStatus(key, code, refusal);
    };
  }

  private LarderException missing(String key) {
    return new LarderException(Reason.OBJECT_MISSING, settings + " has no object " + key);
  }

  private LarderException accessDenied(String key, String code) {
    return new LarderException(
        Reason.ACCESS_DENIED,
        settings
            + " does not permit this request"
            + (key.isEmpty() ? "" : " for " + key)
            + " to "
            + settings.credential()
            + " ("
            + code
            + ")"
            + (settings.credential() instanceof Credential.Identity
                ? "; reading needs the role Storage Blob Data Reader, and writing Storage Blob Data"
                    + " Contributor"
                : ""));
  }

  private LarderException ofCopySource(String key, Refusal refusal) {
    return switch (refusal.status()) {
      case 404 -> missing(key);
      case 412 -> replaced(key);
      case 401, 403 -> accessDenied(key, refusal.code());
      default -> ofStatus(key, refusal.code(), refusal);
    };
  }

  private LarderException ofStatus(String key, String code, Refusal refusal) {
    int status = refusal.status();
    // Azure hides a private container from anonymous requests.
    boolean isHidden =
        settings.credential() instanceof Credential.Anonymous
            && (code.equals("ResourceNotFound") || code.equals("PublicAccessNotPermitted"));
    if (status == 401
        || isHidden
        || (status == 403 && !code.contains("Encryption") && !code.contains("KeyVault"))) {
      return new LarderException(
          Reason.STORE_DENIED,
          settings
              + " refused "
              + settings.credential()
              + " ("
              + code
              + ")"
              + causeOfDenial(code, refusal));
    }
    return new LarderException(
        isTransient(status)
            ? Reason.STORE_UNAVAILABLE
            : status == 501 ? Reason.UNSUPPORTED : Reason.STORE_REFUSED,
        settings
            + " answered "
            + code
            + (key.isEmpty() ? "" : " for " + key)
            + (refusal.text().isEmpty() ? "" : ": " + refusal.text()));
  }

  private String causeOfDenial(String code, Refusal refusal) {
    Instant now = Environment.SYSTEM.now();
    Instant serverTime = refusal.serverTime().orElse(now);
    Duration skew = Duration.between(now, serverTime).abs();
    return switch (settings.credential()) {
      case Credential.Sas sas when sas.expiry().filter(serverTime::isAfter).isPresent() ->
          ", which expired at " + sas.expiry().orElseThrow();
      case Credential.AccountKey _ when skew.compareTo(MAX_CLOCK_SKEW) > 0 ->
          ", as this host's clock is wrong by " + skew.toMinutes() + " minutes";
      case Credential.Anonymous _ -> "; it is not public, or does not exist";
      default ->
          code.equals("AuthorizationFailure") && Endpoints.isMicrosofts(settings.endpoint())
              ? "; the account's network rules may not admit this host"
              : "";
    };
  }

  /** Only Azure's own code can say that an object is missing, and a gateway's 404 cannot. */
  private LarderException ofOtherServer(int status) {
    return isTransient(status)
        ? new LarderException(Reason.STORE_UNAVAILABLE, settings + " answered HTTP " + status)
        : new LarderException(
            Reason.STORE_REFUSED,
            settings + " answered HTTP " + status + ", and not as Azure Blob Storage does");
  }
}
