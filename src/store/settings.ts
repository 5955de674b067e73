/** Keys for S3. Temporary ones are asked for again shortly before their `expiration`. */
export interface S3Credentials {
  readonly accessKeyId: string;
  readonly secretAccessKey: string;
  readonly sessionToken?: string;
  readonly expiration?: Date;
}

/** An `S3Client` from `@aws-sdk/client-s3`, of any version. */
export interface S3ClientLike {
  send(command: never, options: never): unknown;
}

/**
 * How to reach a store. The names are those of Litestream's configuration file, in camel case. A setting
 * overrides the URL and the environment, and those that a store has no use for are ignored.
 */
export interface StoreSettings {
  /** S3 and OSS. */
  readonly accessKeyId?: string;
  readonly secretAccessKey?: string;
  readonly sessionToken?: string;
  /** S3 and OSS: a source of keys that expire. */
  readonly credentials?: () => Promise<S3Credentials>;
  /** S3 and OSS, in Node: sends every request, with its own endpoint, region and credentials. */
  readonly client?: S3ClientLike;
  /** S3, GCS and Azure: sends no credentials, for a public bucket. */
  readonly anonymous?: boolean;
  readonly region?: string;
  /** S3, OSS, GCS and Azure: the service's address, when it is not the provider's usual one. */
  readonly endpoint?: string;
  readonly forcePathStyle?: boolean;
  /** S3, GCS, Azure and WebDAV: accepts any TLS certificate. */
  readonly skipVerify?: boolean;
  readonly sseCustomerAlgorithm?: string;
  /** 32 bytes, in base64. */
  readonly sseCustomerKey?: string;
  /** A file that holds `sseCustomerKey`. */
  readonly sseCustomerKeyPath?: string;
  readonly sseCustomerKeyMD5?: string;

  /** Azure. */
  readonly accountName?: string;
  readonly accountKey?: string;
  readonly sasToken?: string;

  /** SFTP, WebDAV and NATS. */
  readonly user?: string;
  readonly password?: string;

  /** SFTP: the private key's file. GCS: a service account's key file. */
  readonly keyPath?: string;
  /** SFTP: the server's public key (`ssh-ed25519 AAAA…`) or its fingerprint (`SHA256:…`). */
  readonly hostKey?: string;
  /** SFTP: where to look for the server's key without `hostKey`. Default `~/.ssh/known_hosts`. */
  readonly knownHostsPath?: string;

  /** NATS. */
  readonly token?: string;
  /** NATS: the path of a credentials file. */
  readonly creds?: string;
  /** NATS: the public key that goes with `seed`. */
  readonly nkey?: string;
  readonly jwt?: string;
  readonly seed?: string;
  /** NATS: refuses a connection without TLS. */
  readonly tls?: boolean;
  /** NATS and the stores on HTTP: paths of the PEM files of the authorities to trust. */
  readonly rootCas?: readonly string[];
  /** NATS and the stores on HTTP: paths of a client certificate and its key. */
  readonly clientCert?: string;
  readonly clientKey?: string;
}
