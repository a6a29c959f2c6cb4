package io.larder.base;

import static java.util.Objects.requireNonNull;
import static java.util.Objects.requireNonNullElse;

import java.net.UnknownHostException;
import java.nio.file.AccessDeniedException;
import java.nio.file.FileAlreadyExistsException;
import java.nio.file.NoSuchFileException;
import org.jspecify.annotations.Nullable;

/** A foreseen failure. Its message is one sentence for the user, and never holds a secret. */
public final class LarderException extends RuntimeException {
  private final Reason reason;

  public LarderException(Reason reason, String message) {
    this(reason, message, null);
  }

  public LarderException(Reason reason, String message, @Nullable Throwable cause) {
    // Callers meet these on hot paths, and the sentence says more than a stack would.
    super(message, cause, false, false);
    this.reason = reason;
  }

  public static LarderException invalid(String message) {
    return new LarderException(Reason.INVALID_INPUT, message);
  }

  public static LarderException unsupported(String message) {
    return new LarderException(Reason.UNSUPPORTED, message);
  }

  /** Reads "cannot ACTION: CAUSE". */
  public static LarderException system(String action, Exception cause) {
    return new LarderException(Reason.SYSTEM, "cannot " + action + ": " + describe(cause), cause);
  }

  /** Restores the thread's interrupt flag, and gives the failure to throw. */
  public static LarderException interrupted() {
    Thread.currentThread().interrupt();
    return new LarderException(Reason.INTERRUPTED, "interrupted");
  }

  /** The innermost cause in a few words, on one line. */
  public static String describe(Throwable failure) {
    Throwable root = failure;
    while (root.getCause() != null || root.getSuppressed().length > 0) {
      root = requireNonNullElse(root.getCause(), firstSuppressed(root));
    }
    return switch (root) {
      case UnknownHostException _ -> "unknown host";
      case NoSuchFileException e -> e.getFile() + " does not exist";
      case AccessDeniedException e -> "permission denied for " + e.getFile();
      case FileAlreadyExistsException e -> e.getFile() + " is in the way";
      default ->
          requireNonNullElse(root.getMessage(), root.getClass().getSimpleName())
              .lines()
              .findFirst()
              .orElse("");
    };
  }

  private static Throwable firstSuppressed(Throwable failure) {
    return failure.getSuppressed().length > 0 ? failure.getSuppressed()[0] : failure;
  }

  public Reason reason() {
    return reason;
  }

  @Override
  public String getMessage() {
    return requireNonNull(super.getMessage());
  }
}
