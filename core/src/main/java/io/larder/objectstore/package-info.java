/** Object stores: S3 and what speaks its protocol, or a directory. */
package io.larder.objectstore;
