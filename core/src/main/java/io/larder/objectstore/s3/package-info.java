/** TODO. */
package io.larder.objectstore.s3;
