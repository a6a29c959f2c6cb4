/** TODO. */
package io.larder.backend.bucket.upload;
