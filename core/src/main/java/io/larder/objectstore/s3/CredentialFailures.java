package io.larder.objectstore.s3;

import static java.util.Objects.requireNonNullElse;

import io.larder.base.LarderException;
import io.larder.base.net.Trust;
import io.larder.objectstore.http.ProxyException;
import java.io.EOFException;
import java.net.SocketException;
import java.net.SocketTimeoutException;
import java.net.UnknownHostException;
import software.amazon.awssdk.awscore.exception.AwsServiceException;
import software.amazon.awssdk.core.exception.SdkServiceException;

/** Finds the cause in what one of the SDK's providers of credentials has thrown. */
final class CredentialFailures {
  private CredentialFailures() {}

  static boolean isOutage(RuntimeException failure) {
    for (Throwable cause = failure; cause != null; cause = cause.getCause()) {
      if (cause instanceof SdkServiceException answer) {
        return answer.statusCode() >= 500 || answer.isThrottlingException();
      } else if (cause instanceof ProxyException proxy) {
        return !proxy.isRefusal();
      } else if (cause instanceof SocketException
          || cause instanceof SocketTimeoutException
          || cause instanceof UnknownHostException
          || cause instanceof EOFException) {
        return true;
      }
    }
    return false;
  }

  static String describe(RuntimeException failure) {
    Throwable root = failure;
    for (Throwable cause = failure; cause != null; cause = cause.getCause()) {
      if (cause instanceof AwsServiceException answer && answer.awsErrorDetails() != null) {
        return requireNonNullElse(
                answer.awsErrorDetails().errorCode(), "HTTP " + answer.statusCode())
            + RefusedException.quote(answer.awsErrorDetails().errorMessage());
      }
      root = cause;
    }
    // The suppressed exceptions are the SDK's summaries of earlier attempts, so they are left out.
    Throwable first = root;
    return Trust.certificateProblem(failure)
        .map(problem -> "the server " + problem)
        .orElseGet(
            () ->
                first.getSuppressed().length > 0
                    ? String.valueOf(first.getMessage())
                    : LarderException.describe(first));
  }
}
