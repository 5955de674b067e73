// The parts of the public contract that a worker implements.

export interface Description {
  readonly columns: string[];
  /** Each parameter's name with its prefix, or null for a plain `?`. */
  readonly parameters: (string | null)[];
  readonly readOnly: boolean;
  readonly isExplain: boolean;
}
