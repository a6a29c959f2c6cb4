package io.larder.base;

import static java.util.Objects.requireNonNull;
import static java.util.Objects.requireNonNullElse;

import java.net.UnknownHostException;
import java.nio.file.AccessDeniedException;
import java.nio.file.FileAlreadyExistsException;
import java.nio.file.NoSuchFileException;
import org.jspecify.annotations.Nullable;

/** An expected failure. Its message is one sentence for the user, and never contains a secret. */
public final class LarderException extends RuntimeException {
  private final Reason reason;

  public LarderException(Reason reason, String message) {
    this(reason, message, null);
  }

  public LarderException(Reason reason, String message, @Nullable Throwable cause) {
    // No stack trace is captured. These are thrown on hot paths, and the message says more than a
    // trace would.
    super(message, cause, false, false);
    this.reason = reason;
  }

  public static LarderException invalid(String message) {
    return new LarderException(Reason.INVALID_INPUT, message);
  }

  public static LarderException unsupported(String message) {
    return new LarderException(Reason.UNSUPPORTED, message);
  }

  /** Returns a failure of the operating system, with the message "cannot ACTION: CAUSE". */
  public static LarderException system(String action, Exception cause) {
    return new LarderException(Reason.SYSTEM, "cannot " + action + ": " + describe(cause), cause);
  }

  /** Restores the thread's interrupt flag, and returns the exception to throw. */
  public static LarderException interrupted() {
    Thread.currentThread().interrupt();
    return new LarderException(Reason.INTERRUPTED, "interrupted");
  }

  /** Describes the root cause in a few words, on one line. */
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
