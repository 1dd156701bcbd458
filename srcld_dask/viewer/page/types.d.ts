// What the page is sent. The Python that makes each is named beside it.

type Point = [number, number];
/** Top, left, bottom and right, in pixels. */
type Box = [number, number, number, number];
/** Null stands for NaN. */
type Numbers = (number | null)[];

/** An image's rows and columns; the matrix from its pixels to the axes; the axis of position. */
interface Space {
  shape: [number, number];
  matrix: [number, number, number, number, number, number];
  axis: 0 | 1;
}

/** charts.describe_result */
interface Result {
  token: number;
  direction: string;
  directions: string[];
  unrolled: boolean;
  chord: string;
  through: string;
  position: string;
  cut: string;
  weighted: boolean;
  units: string;
  spacing: number;
  whole: Point;
  span: number;
  zones: { start: number[]; stop: number[]; mean_length: Numbers };
  scales: { length: number; shortest: number; density: number; mean: number };
  colours: string[];
  remarks: string[];
  space: Space;
  picked: Point | null;
}

interface Distribution {
  edges: number[];
  density: Numbers;
  n_chords: number;
  mean_length: number | null;
}

/** charts.chart */
interface Chart {
  edges: number[];
  means: Numbers;
  lines: number;
  moving: {
    position: number[];
    mean_length: Numbers;
    mean_low: Numbers;
    mean_high: Numbers;
    few_chords: boolean[];
  };
  cld: Distribution;
  picture: ImageBitmap;
}

/** charts.describe_pick */
interface Picked {
  cld: Distribution;
  ends: [Point, Point][];
  counted: boolean[];
  traced: number;
}

/** layers.mask_key */
type MaskKey = { number: number; name: string; colour: string }[];

/** Workbench.state */
interface Work {
  store: string | null;
  stored: boolean;
  tiles: number;
  verdict: string | null;
  shape: [number, number] | null;
  pixel: Point | null;
  segmentable: boolean;
  mask: { key: MaskKey; classes: boolean } | null;
  measure: { phase?: unknown; grains?: boolean; direction?: string; border?: string };
  locked: string | null;
  key: string;
  values: (number | string)[];
  drawn: string | null;
  sizes: boolean;
  colours: string[];
  warnings: string[];
}

/** Jobs.state */
interface Job {
  number: number;
  running: boolean;
  title?: string;
  label?: string;
  done?: number;
  total?: number;
  error?: string;
  cancelled?: boolean;
  warnings?: string[];
}

interface State {
  version: number;
  title: string;
  layers: Record<string, { token: number; shape: [number, number] }>;
  result: Result | null;
  work?: Work;
  show: string;
  said: [string, boolean];
  /** How many moves Python has made; and the last one's start, stop and centre. */
  move: [number, number, number, number | null];
  job: Job;
  outputs: { folder: string; names: string[] };
}

/** The models of drawings.py */
interface Settings {
  kind: "settings";
  method: string;
  tried: Record<string, Record<string, unknown>>;
  classes: string[];
  find_region: boolean;
  phase: number | string | null;
  grains: boolean | null;
  replace_region: boolean;
  direction: string | null;
  border: string | null;
  ran: string | null;
}
type Stroke = { kind: "stroke"; label: number; radius: number; points: Point[] };
type Shape = { kind: "region" | "exclude"; points: Point[] };
type MarkKind = { thin: boolean; phase: string | null };
type Mark = { kind: "mark"; line: Box; at: number | null } & MarkKind;
type Drawing = Stroke | Shape | Mark | Settings;

/** LiveMask.picture */
interface Live {
  box: Box;
  step: number;
  key: MaskKey;
  classes: { number: number; name: string; fraction: number; chord: number | null }[];
  sigma: number;
  sampled: boolean;
  histogram: { counts: number[]; range: Point; levels: number[] } | null;
  picture: ImageBitmap;
}

/** Workbench.check */
interface Checked {
  lines: Box[];
  kind: MarkKind;
  errors: { count: number; mean_error: number; mean_error_limits: Point }[];
  statement: string | null;
}

/** layers.seams_of */
interface Seams {
  tiles: { name: string; y: number; x: number; height: number; width: number; placed_by: string }[];
  seams: { a: number; b: number; score: number | null; accepted: boolean }[];
}

/** layers.size_map_picture */
interface Sizes {
  cell: Point;
  low: number;
  high: number;
  units: string;
  picture: ImageBitmap;
}

/** What the left button does on the map. Points are in the image's pixels. */
interface Tool {
  cursor: string;
  /** Given the path so far. Without it, a drag moves the map. */
  drag?(path: Point[], isOver: boolean): void;
  click?(point: Point): void;
}

/** One step of the work: a section of the side panel, and what it does on the map. */
interface Step {
  body: HTMLElement;
  /** Brings the body up to date, and gives the few words that stand beside the step's title. */
  update(isOpen: boolean): string;
  tool?(): Tool | null;
  draw?(context: CanvasRenderingContext2D, pointer: Point | null): void;
  enter?(): void;
}

/** The part of anywidget's model that the page uses. */
interface WidgetModel {
  send(message: object): void;
  on(event: string, listener: (message: { id: string }, buffers: DataView[]) => void): void;
}
