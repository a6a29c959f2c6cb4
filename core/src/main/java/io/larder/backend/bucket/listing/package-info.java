/** TODO. */
package io.larder.backend.bucket.listing;
